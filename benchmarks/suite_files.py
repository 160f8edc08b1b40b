"""Scenes with known answers, from a folder with measurements.csv and truth.csv (event, and x_m and y_m or lat and lon).

It may have suite.json, with flags of `nlosloc locate` that take numbers, or `--map`, as in
{"args": ["--area=0,0,9,9", "--tdoa-sigma", "2"]}. With `--site` the sensors are calibrated first: on earlier.csv and
known.csv if they are there, or else on the file itself. With "verb": "track" the events are tracked.
"""

import csv
import functools
import json
import math
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

import nlosloc
from nlosloc.formats.geo.geodesy import to_metres
from nlosloc.inference.region import holds

HEADINGS = "suite | median / 90% error (m) | in the region | its area (m²) | ok | error if ok | error if not | statuses"


class Suite(NamedTuple):
    name: str
    events: list[nlosloc.Event]
    truth: dict[str, np.ndarray]
    around: dict[str, object]
    """The keywords `area` and `map`."""
    earlier: list[nlosloc.Event]
    """To calibrate on, if any."""
    known: Path | None
    tracked: bool

    @classmethod
    def read(cls, folder: Path, part: slice = slice(None)) -> "Suite":
        spec = folder / "suite.json"
        call = json.loads(spec.read_text()) if spec.exists() else {}
        words = "=".join(call.get("args", [])).split("=")
        flags = {name[2:].replace("-", "_"): value for name, value in zip(words[::2], words[1::2], strict=False)}
        city = nlosloc.read_map(flags.pop("map").format(suite=folder)) if "map" in flags else None
        around, calibrated = {"area": flags.pop("area", None), "map": city}, bool(flags.pop("site", None))
        read = functools.partial(nlosloc.read, **{name: float(value) for name, value in flags.items()})
        events, other, known = read(folder / "measurements.csv"), folder / "earlier.csv", folder / "known.csv"
        earlier = (read(other) if other.exists() else events[part]) if calibrated else []
        with (folder / "truth.csv").open() as stream:
            rows = {row["event"]: row for row in csv.DictReader(stream)}
        truth = {event.name: _emitter(rows[event.name], event) for event in events[part]}
        return cls(
            folder.name,
            events[part],
            truth,
            around,
            earlier,
            known if known.exists() else None,
            call.get("verb") == "track",
        )

    def scored(self, method: str = "posterior", priors: nlosloc.Priors | None = None) -> str:
        """A line under `HEADINGS`."""
        site = nlosloc.calibrate(self.earlier, known=self.known, priors=priors) if self.earlier else None
        if self.tracked and method == "posterior":
            fixes = nlosloc.track(self.events, priors=priors, site=site, **self.around)
        else:
            fixes = [nlosloc.locate(event, method, priors=priors, site=site, **self.around) for event in self.events]
        truth, ok = self.truth, np.array([fix.status == "ok" for fix in fixes])
        errors = np.array([math.inf if f.x_m is None else math.dist((f.x_m, f.y_m), truth[f.event]) for f in fixes])
        held = np.mean([holds(fix, truth[fix.event]) for fix in fixes])
        areas = [fix.region.area_m2 for fix in fixes if fix.region]
        regions = (f"{held:.0%}", f"{np.median(areas):.3g}") if areas else ("", "")
        others = ", ".join(f"{n} {name}" for name, n in Counter(f.status for f in fixes if f.status != "ok").items())
        spreads = _spread(errors[ok]), _spread(errors[~ok])
        return " | ".join([self.name, _spread(errors), *regions, f"{ok.mean():.0%}", *spreads, others])


def _spread(errors: np.ndarray) -> str:
    return f"{np.median(errors):.3g} / {np.quantile(errors, 0.9, method='inverted_cdf'):.3g}" if len(errors) else ""


def _emitter(row: dict[str, str], event: nlosloc.Event) -> np.ndarray:
    if "lat" in row:
        return to_metres(event.frame, [float(row["lon"]), float(row["lat"])])[0]
    return np.array([float(row["x_m"]), float(row["y_m"])])
