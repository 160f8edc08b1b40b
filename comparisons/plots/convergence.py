"""EM's steps: K, the way that it took, and how sure it became of each wall."""

from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nlosloc.em.trace import Trace
from nlosloc.formats.writers.fixes import printable

_MOST_NAMED = 10


@dataclass(frozen=True, eq=False)
class DrawnTrace(Trace):
    def plot(self) -> Figure:
        """The convergence plot, on a new figure."""
        figure = plt.figure(figsize=(12, 3.9), layout="constrained")
        climb, way, walls = figure.subplots(1, 3)
        best = self.log_likelihood.max()
        for node, values, places in zip(self.nodes, self.log_likelihood, self.positions_m, strict=True):
            climb.plot(best - values, label=_plain(node))
            way.plot(*places.T, ".-", linewidth=0.8, markersize=3)
        way.plot(*self.positions_m[0, 0], "ko", fillstyle="none", label="start")
        way.plot(*self.positions_m[0, -1], "k*", markersize=10, label="end")
        for sensor, shares in self.responsibilities.items():
            walls.plot(shares[:, np.argmax(shares[-1])], label=_plain(sensor))
        climb.set_yscale("symlog", linthresh=1e-3)
        climb.set(title=f"K below its best of {best:.2f}", xlabel="iteration", ylabel="nats", ylim=(0, None))
        way.set(title="The position", xlabel="x (m)", ylabel="y (m)")
        way.set_aspect("equal", adjustable="datalim")
        walls.set(title="Responsibility of each sensor's last wall", xlabel="iteration", ylim=(0, 1.03))
        for ax in (climb, walls):
            ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        for ax in (climb, way, walls):
            if len(ax.get_legend_handles_labels()[1]) in range(2, _MOST_NAMED + 1):
                ax.legend(fontsize="small", frameon=False)
        return figure


def _plain(name: str) -> str:
    """Matplotlib reads dollar signs as mathematics, and hides a label that begins with an underscore."""
    return " " + printable(name).replace("$", r"\$")
