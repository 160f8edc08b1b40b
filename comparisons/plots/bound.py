"""A map of the Cramér-Rao bound."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from nlosloc.formats.writers.fixes import printable
from nlosloc.models.simulation.arrangement import Arrangement

_CLIPPED = 0.95
"""The colours end at this quantile, so that a few hopeless places do not flatten the rest."""


def draw_bound(ax: Axes | None, x: Any, y: Any, rmse: Any, scene: Arrangement) -> Axes:
    ax = ax or plt.subplots(figsize=(6.4, 5.2), layout="constrained")[1]
    shown = np.ma.masked_invalid(rmse)
    colours: Any = {"cmap": "viridis_r", "vmax": np.quantile(shown.compressed(), _CLIPPED) if shown.count() else 1}
    drawn = ax.pcolormesh(x, y, shown, **colours) if np.ndim(x) == 2 else ax.scatter(x, y, c=shown.ravel(), **colours)
    ax.figure.colorbar(drawn, ax=ax, label="least RMS error (m)", extend="max")
    if scene.mapped is not None:
        ax.add_collection(LineCollection(list(scene.mapped), colors="0.5", linewidths=1), autolim=False)
    for name, (east, north) in scene.sensors.items():
        ax.plot(east, north, "s", color="black", markeredgecolor="white")
        ax.annotate(printable(name), (east, north), (5, 5), textcoords="offset points", parse_math=False)
    ax.use_sticky_edges = False
    ax.margins(0.08)
    ax.set(title="Cramér-Rao bound", xlabel="x (m)", ylabel="y (m)", aspect="equal")
    return ax
