"""Learnt walls, each drawn by its doubt."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap

from nlosloc.models.site.walls import Wall

_SURE_TO_VAGUE = LinearSegmentedColormap.from_list("doubt", ["#002B45", "#0072B2", "#9CD3F2"])


def draw_walls(ax: Axes, walls: Sequence[Wall], *, autolim: bool = True) -> LineCollection:
    """A line that is paler the less sure it is, in the band that holds it. Returns the lines, for a colour bar."""
    bands = PolyCollection([wall.band for wall in walls], color="#0072B2", alpha=0.25, linewidths=0, zorder=1)
    lines = LineCollection([wall[:2] for wall in walls], cmap=_SURE_TO_VAGUE, linewidths=2, zorder=2)
    lines.set_array(sigmas := np.array([wall.sigma_m for wall in walls]))
    lines.set_clim(0, sigmas.max())
    for each in (bands, lines):
        ax.add_collection(each, autolim=autolim)
    ax.plot([], [], color="#0072B2", linewidth=2, label="learnt wall")
    return lines
