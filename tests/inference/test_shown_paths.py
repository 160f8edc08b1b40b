"""A fix's paths are those of the position that it shows."""

import math
from dataclasses import replace

import numpy as np
import pytest
from own_scene import AREA, SCENE

import nlosloc
from nlosloc.models.geometry import unit

FOUR = nlosloc.simulate(replace(SCENE, sensors=SCENE.sensors[:4], walls="10|70|125"), 25)


def assert_specular(fix, event):
    for path, sensor in zip(fix.sensors, event.positions, strict=True):
        if path.reflection_m:
            wall = math.radians(path.wall_deg)
            legs = np.array([(fix.x_m, fix.y_m), sensor]) - path.reflection_m
            (a, b), (c, d) = legs @ unit(wall), legs @ unit(wall + math.pi / 2)
            assert c * d > -1e-6, "it passes through its wall"
            assert a * d + b * c == pytest.approx(0, abs=1e-6), "its two angles differ"


@pytest.mark.parametrize("method", ["posterior", "quadrature", "em"])
def test_every_reflection_is_specular_from_the_fix(method):
    fixes = [nlosloc.locate(event, method, area=AREA) for event, _ in FOUR]
    assert sum(fix.status == "ambiguous" for fix in fixes) >= 3
    for fix in fixes:
        assert_specular(fix, fix.measured)


@pytest.mark.parametrize("method", ["posterior", "quadrature"])
def test_where_there_are_several_modes_the_reflections_still_lie_along_the_measured_rays(method):
    misses = []
    for event, _ in FOUR:
        if (fix := nlosloc.locate(event, method, area=AREA)).status == "ambiguous":
            for path, row in zip(fix.sensors, event.measurements, strict=True):
                if path.reflection_m and math.dist(path.reflection_m, (row.x, row.y)) > 15:
                    turn = math.atan2(path.reflection_m[1] - row.y, path.reflection_m[0] - row.x) - row.aoa
                    misses.append(abs(math.degrees(math.remainder(turn, math.tau))))
    assert np.quantile(misses, 0.9) < 6


def test_a_tracked_fix_has_its_own_reflections():
    trials = nlosloc.simulate(replace(SCENE, emitters=[(k, 0) for k in range(6)]), 6)
    events = [replace(event, time=float(k)) for k, (event, _) in enumerate(trials)]
    for fix, event in zip(nlosloc.track(events), events, strict=True):
        assert any(path.reflection_m for path in fix.sensors)
        assert_specular(fix, event)
