"""Make the field tutorial's files from a simulated street, as a survey would record it, and its pictures.

python examples/make_survey.py
"""

import csv
import math
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import Arc
from pyproj import Geod

import nlosloc

HERE = Path(__file__).parent
IMAGES = HERE.parent / "docs" / "images"
SITE = (2.1650, 41.3900)
BLUE, ORANGE, GREY = "#1f5fa8", "#c8571b", "#777777"


def lat_lon(x, y):
    lon, lat, _ = Geod(ellps="WGS84").fwd(*SITE, math.degrees(math.atan2(x, y)), math.hypot(x, y))
    return f"{lat:.7f}", f"{lon:.7f}"


def save(name, rows):
    with (HERE / name).open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


def survey():
    log, truth = [["Event", "Sensor", "Latitude", "Longitude", "Bearing (deg)", "toa_utc"]], [["event", "lat", "lon"]]
    for number, (event, emitter) in enumerate(nlosloc.simulate("street", 3, seed=2), start=1):
        start = np.datetime64("2025-03-14T09:26:53.589793238") + np.timedelta64(61_234_567_891 * number, "ns")
        for row in event.measurements:
            arrival = start + np.timedelta64(round(row.arrival / 0.299792458), "ns")
            bearing = f"{(90 - math.degrees(row.aoa)) % 360:.1f}"
            log.append([f"burst-{number}", row.sensor, *lat_lon(row.x, row.y), bearing, f"{arrival}Z"])
        truth.append([f"burst-{number}", *lat_lon(*emitter)])
    save("survey.csv", log)
    save("survey.truth.csv", truth)


def _at(degrees, radius):
    return radius * math.cos(math.radians(degrees)), radius * math.sin(math.radians(degrees))


def _sweep(ax, start, end, radius, colour, label):
    ax.add_patch(Arc((0, 0), 2 * radius, 2 * radius, theta1=min(start, end), theta2=max(start, end), color=colour))
    style = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", _at(end, radius), _at(end - math.copysign(4, end - start), radius), arrowprops=style)
    ax.text(*_at((start + end) / 2, radius + 0.13), label, color=colour, ha="center", va="center", weight="bold")


def conventions():
    titles = (
        "bearing_deg = 60\nclockwise from north",
        "aoa_deg = 30\nanticlockwise from east",
        "heading_deg = 25, bearing_deg = 35\nclockwise from the array's front",
        "walls_deg = 135\nalong the wall, as aoa_deg runs",
    )
    figure, axes = plt.subplots(1, 4, figsize=(11.5, 3.1), layout="constrained")
    for ax, title in zip(axes, titles, strict=True):
        ax.set(xlim=(-0.7, 1.45), ylim=(-0.45, 1.25), aspect="equal")
        ax.set_title(title, fontsize=10)
        ax.axis("off")
        ax.plot([0, 0, 1.05], [1.05, 0, 0], color=GREY, lw=0.8)
        ax.text(0, 1.09, "north, +y", color=GREY, ha="center")
        ax.text(1.05, -0.05, "east, +x", color=GREY, ha="center", va="top")
    for ax in axes[:3]:
        ax.annotate("", _at(30, 0.08), _at(30, 1.25), arrowprops={"arrowstyle": "-|>", "lw": 2, "color": "black"})
        ax.text(*_at(30, 1.27), "signal", va="bottom", ha="center")
        ax.plot(0, 0, "^", color="black", ms=9)
        ax.text(0, -0.1, "sensor", ha="center", va="top")
    _sweep(axes[0], 90, 30, 0.6, BLUE, "60°")
    _sweep(axes[1], 0, 30, 0.7, BLUE, "30°")
    axes[2].plot(*zip((0, 0), _at(65, 1.05), strict=True), "--", color=ORANGE)
    axes[2].text(*_at(60, 1.1), "front", color=ORANGE)
    _sweep(axes[2], 90, 65, 0.72, ORANGE, "25°")
    _sweep(axes[2], 65, 30, 0.6, BLUE, "35°")
    axes[3].plot(*zip(_at(135, 0.9), _at(315, 0.5), strict=True), color="black", lw=5)
    axes[3].text(*_at(150, 0.7), "wall", ha="center", va="top")
    _sweep(axes[3], 0, 135, 0.5, BLUE, "135°")
    figure.savefig(IMAGES / "angles.png", dpi=90)


def map_of_a_fix():
    events = nlosloc.read(HERE / "survey.csv", aoa_sigma=2, tdoa_sigma=3, walls="0|90")
    nlosloc.locate(events[1]).plot().figure.savefig(IMAGES / "survey.png", dpi=75)


if __name__ == "__main__":
    survey()
    conventions()
    map_of_a_fix()
