"""Simulate the town's files, and draw the README's picture from them.

python examples/learn_walls.py docs/images/walls.png
"""

import json
import math
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import shapely
from shapely import affinity

import nlosloc

HERE, SENSORS, LEARNT_FROM, LATER = Path(__file__).parent, 12, 100, 40


def simulate_town():
    """Traffic blocks three direct paths in four, and the other paths come off one wall or two."""
    rng, blocks = np.random.default_rng(3), []
    for x, y in 70 * (np.indices((3, 3)).reshape(2, -1).T - 1):
        width, height = rng.uniform(14, 24, 2)
        block = affinity.rotate(shapely.box(x - width, y - height, x + width, y + height), rng.uniform(-25, 25))
        blocks.append(shapely.set_precision(block, 0.01))
    features = [{"type": "Feature", "properties": {}, "geometry": block.__geo_interface__} for block in blocks]
    (HERE / "town.map.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}) + "\n")
    places = [at for at in rng.uniform(-60, 60, (600, 2)).round(2) if shapely.Point(at).distance(blocks).min() > 3]
    scene = nlosloc.Scene(places[:SENSORS], emitters=places[SENSORS:], map=HERE / "town.map.geojson", direct=0.25)
    trials = nlosloc.simulate(scene, LEARNT_FROM + LATER)
    for name, own in {"town.csv": trials[:LEARNT_FROM], "town.later.csv": trials[LEARNT_FROM:]}.items():
        rows = [
            (event.name, row.sensor, row.x, row.y, math.degrees(row.aoa), 2, row.arrival, 2)
            for event, _ in own
            for row in event.measurements
        ]
        columns = ["event", "sensor", "x_m", "y_m", "aoa_deg", "aoa_sigma_deg", "tdoa_m", "tdoa_sigma_m"]
        pd.DataFrame(rows, columns=columns).round(2).to_csv(HERE / name, index=False)
    truth = pd.DataFrame([(event.name, *at) for event, at in trials], columns=["event", "x_m", "y_m"])
    truth.to_csv(HERE / "town.truth.csv", index=False)
    return blocks, truth[["x_m", "y_m"]].to_numpy()[LEARNT_FROM:]


blocks, truth = simulate_town()
site, later = nlosloc.calibrate(nlosloc.read(HERE / "town.csv")), nlosloc.read(HERE / "town.later.csv")
figure = plt.figure(figsize=(11, 5.8), layout="constrained")
town, errors = (part.subplots() for part in figure.subfigures(1, 2, width_ratios=[3, 2]))
site.plot_walls(town).set_title(f"Walls from {LEARNT_FROM} events, over the true buildings", pad=28)
for block in blocks:
    town.fill(*block.exterior.xy, color="0.9", zorder=0)
town.set(adjustable="box", xlim=(-85, 85), ylim=(-80, 80))
for name, options, colour in [
    ("line of sight", {"method": "line-of-sight"}, "#CC79A7"),
    ("nlosloc, each event alone", {}, "#E69F00"),
    ("nlosloc, with these walls", {"site": site}, "#0072B2"),
]:
    fixes = [nlosloc.locate(event, **options) for event in later]
    misses = [
        math.inf if fix.x_m is None else math.dist((fix.x_m, fix.y_m), at) for fix, at in zip(fixes, truth, strict=True)
    ]
    errors.ecdf(np.minimum(misses, 1e3), color=colour, linewidth=2, label=f"{name}: median {np.median(misses):.1f} m")
errors.set(xscale="log", xlim=(0.1, 100), xlabel="error (m)", ylabel="share of fixes", title=f"{LATER} later events")
errors.xaxis.set_major_formatter("{x:g}")
errors.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), frameon=False)
figure.savefig(sys.argv[1], dpi=90, bbox_inches="tight")
