"""ewgeo's line-of-sight grid search, for `vs_ewgeo.py`. It answers each JSON event on standard input with a line."""

import json
import sys
import time

import numpy as np
from ewgeo.hybrid import HybridPassiveSurveillanceSystem
from ewgeo.tdoa import TDOAPassiveSurveillanceSystem
from ewgeo.triang import DirectionFinder
from ewgeo.utils import SearchSpace
from ewgeo.utils.covariance import CovarianceMatrix

CELLS, FINER_CELLS = 150, 40


def search(sensors, aoa, aoa_sigma, arrival, arrival_sigma, area):
    sensors, (low, high) = np.transpose(sensors), np.reshape(area, (2, 2))
    angles = DirectionFinder(sensors, CovarianceMatrix(np.diag(np.square(aoa_sigma))))
    ranges = CovarianceMatrix(np.diag(np.square(arrival_sigma)))
    times = TDOAPassiveSurveillanceSystem(sensors, ranges, variance_is_toa=False, ref_idx=0)
    system = HybridPassiveSurveillanceSystem(aoa=angles, tdoa=times)
    measured, centre, half = np.r_[aoa, np.subtract(arrival[1:], arrival[0])], (low + high) / 2, (high - low) / 2
    for cells in (CELLS, FINER_CELLS):
        centre, _, _ = system.max_likelihood(measured, SearchSpace(centre, points_per_dim=cells + 1, max_offset=half))
        half = 4 * half / cells
    return centre.tolist()


for line in sys.stdin:
    start = time.process_time()
    position = search(**json.loads(line))
    print(json.dumps({"position": position, "seconds": time.process_time() - start}), flush=True)
