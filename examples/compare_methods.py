"""Draw four answers for the simulated street, for docs/how-to/maps.md.

python examples/compare_methods.py docs/images/street.png

The street is from `nlosloc simulate street --events 1 --seed 706 --output examples/street.csv`.
"""

import math
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import nlosloc

HERE = Path(__file__).parent
(event,) = nlosloc.read(HERE / "street.csv")
truth = pd.read_csv(HERE / "street.truth.csv").loc[0, ["x_m", "y_m"]].to_numpy(float)
mapped = nlosloc.locate(event, map=HERE / "street.map.geojson")
answers = [
    ("line of sight", nlosloc.locate(event, "line-of-sight"), "X", "#CC79A7"),
    ("TDOA alone", nlosloc.locate(event, "tdoa-only"), "P", "#009E73"),
    ("nlosloc", nlosloc.locate(event), "o", "#0072B2"),
    ("nlosloc with the map", mapped, "*", "#D55E00"),
]

figure, (street, close) = plt.subplots(1, 2, figsize=(11, 5.8), width_ratios=[3, 2], layout="constrained")
mapped.plot(street).set_title("Eight sensors, and their likeliest paths")
for name, fix, marker, colour in answers:
    label = f"{name}: {math.dist((fix.x_m, fix.y_m), truth):.1f} m off"
    for ax in (close,) if name.startswith("nlosloc") else (street, close):
        ax.plot(fix.x_m, fix.y_m, marker, color=colour, markersize=11, label=label, zorder=7)
    if name.startswith("nlosloc"):
        close.plot(*fix.region.polygons[0][0].T, color=colour)
close.plot(*truth, "k+", markersize=14, label="the emitter")
close.set(xlim=truth[0] + [-7, 7], ylim=truth[1] + [-7, 7], aspect=1, xlabel="x, east (m)", title="The 90% regions")
close.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), frameon=False)
figure.savefig(sys.argv[1], dpi=90, bbox_inches="tight")
