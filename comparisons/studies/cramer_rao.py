"""The Cramér-Rao bound for Gaussian noise, when each wall's direction is known and its distance is not."""

import numpy as np

from nlosloc.models.geometry import Floats, length, unit
from nlosloc.models.kernel import linearize
from nlosloc.models.simulation.scenes import Simulated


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

    dx, dy = np.transpose([path.length * unit(path.aoa) for path in scene.paths])
    turning, _, lengthening = np.array(linearize(dx, dy, np.zeros(count)))[:, :2]
    angle_slopes, length_slopes = (np.einsum("ki,ikn->in", slopes, images) for slopes in (turning, lengthening))
    angle_variances, time_variances = np.array([(row.aoa_sigma, row.arrival_sigma) for row in rows]).T ** 2
    time_slopes, time_noise = length_slopes[1:] - length_slopes[0], np.diag(time_variances[1:]) + time_variances[0]
    information = angle_slopes.T / angle_variances @ angle_slopes + time_slopes.T @ np.linalg.solve(
        time_noise, time_slopes
    )
    return np.asarray(np.linalg.inv(information)[:2, :2])
