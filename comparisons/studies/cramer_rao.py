"""The Cramér-Rao bound for Gaussian noise, when each wall's direction is known and its distance is not."""

import math

import numpy as np

from nlosloc.models.geometry import Floats, length, unit
from nlosloc.models.simulation.scenarios import Simulated


def position_bound(scene: Simulated) -> Floats:
    """(2, 2): the least covariance of an unbiased position, for paths that are direct or bounce once.

    A sensor sees the image q + h·n, with n its wall's normal. The unknowns are q and each h.
    """
    rows, count = scene.event.measurements, len(scene.paths)
    images = np.zeros((count, 2, 2 + count))
    images[:, :, :2] = np.eye(2)
    for i, path in enumerate(scene.paths):
        if path.walls:
            legs = np.diff(path.corners, axis=0)
            images[i, :, 2 + i] = np.diff(legs / length(legs)[:, None], axis=0)[0]
    images = images[:, :, [True, True, *(bool(path.walls) for path in scene.paths)]]

    aoas, lengths = np.array([(path.aoa, path.length) for path in scene.paths]).T
    angle_slopes = np.einsum("ik,ikn->in", unit(aoas + math.pi / 2), images) / lengths[:, None]
    length_slopes = np.einsum("ik,ikn->in", unit(aoas), images)
    angle_variances, time_variances = np.array([(row.aoa_sigma, row.arrival_sigma) for row in rows]).T ** 2
    time_slopes, time_noise = length_slopes[1:] - length_slopes[0], np.diag(time_variances[1:]) + time_variances[0]
    information = angle_slopes.T / angle_variances @ angle_slopes + time_slopes.T @ np.linalg.solve(
        time_noise, time_slopes
    )
    return np.asarray(np.linalg.inv(information)[:2, :2])
