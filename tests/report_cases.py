"""Events for the tests of the checks and the report."""

import csv
import functools
import math
from dataclasses import replace

import numpy as np
from planted import with_known_paths

import nlosloc
from nlosloc.models.fix import Draws
from nlosloc.models.simulation.scenarios import simulate

AWKWARD_NAMES = ["<script>alert(1)</script>", "$x_$", '屋上 & "roof"']
SQUARE = np.array([(0.0, 0.0), (100, 0), (100, 100), (0, 100), (50, -30), (-30, 60)])
EMITTER = np.array([35.0, 55.0])


@functools.cache
def street(seed=7):
    return with_known_paths(next(simulate("street", 1, seed)))


def in_plain_view(**changes):
    """Six sensors that see the emitter, with no error in what they measured."""
    dx, dy = (EMITTER - SQUARE).T
    columns = {"x_m": SQUARE[:, 0], "y_m": SQUARE[:, 1], "aoa_rad": np.arctan2(dy, dx), "toa_m": np.hypot(dx, dy)}
    columns |= {"aoa_sigma_deg": 1.0, "toa_sigma_m": 1.0, "path": "los"} | changes
    return nlosloc.make_event(**{name: values for name, values in columns.items() if values is not None})


def renamed(event, names):
    names = [*names, *event.sensors[len(names) :]]
    return replace(
        event, measurements=tuple(replace(r, sensor=n) for r, n in zip(event.measurements, names, strict=True))
    )


def as_chains(fix, chains=4):
    """A fix in the shape that `nuts` gives, for tests that must run without torch."""

    def split(values):
        count = values.shape[1] // chains
        return values[0, : chains * count].reshape(chains, count, *values.shape[2:])

    posterior, paths = ({k: split(v) for k, v in group.items()} for group in (fix.draws.posterior, fix.draws.paths))
    diverging = np.zeros(posterior["x_m"].shape, bool)
    diverging[1, :3] = True
    diagnostics = {"r_hat": 1.012, "ess": 321.0, "divergences": 3}
    return replace(fix, method="nuts", draws=Draws(posterior, {"diverging": diverging}, paths), diagnostics=diagnostics)


def write_street(path, *events):
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write("event,sensor,x_m,y_m,aoa_deg,aoa_sigma_deg,toa_m,toa_sigma_m,walls_deg,path\r\n")
        writer = csv.writer(file)
        for event in events:
            for row in event.measurements:
                values = [row.x, row.y, math.degrees(row.aoa), 2, row.arrival, 2, "0|90", row.path]
                writer.writerow([event.name, row.sensor, *values])
    return path
