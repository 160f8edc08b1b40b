from dataclasses import replace

import numpy as np
import pytest
from field_cases import LIGHT, changed, geodetic, metric, read_quietly

import nlosloc
from nlosloc.inference.settings import Settings
from nlosloc.inference.slips import suggestion, watched

BASE, MUNICH = metric(), geodetic((48.14, 11.57))
AOA, TDOA = np.array(BASE["aoa_deg"]), np.array(BASE["tdoa_m"])
SLIPS = {
    "name it bearing_deg": changed(BASE, aoa_deg=(90 - AOA) % 360),
    "name it aoa_deg": changed(MUNICH, bearing_deg=AOA),
    "name it aoa_rad": changed(BASE, aoa_deg=np.radians(AOA)),
    "add 180°": changed(BASE, aoa_deg=AOA + 180),
    "remove heading_deg": changed(MUNICH, heading_deg=47.0 * np.arange(1, 8)),
    "opposite sign": changed(BASE, tdoa_m=-TDOA),
    "name it tdoa_us": changed(BASE, tdoa_m=None, tdoa_ns=TDOA / LIGHT * 1e6),
    "name it tdoa_ns": changed(BASE, tdoa_m=None, tdoa_us=TDOA / LIGHT * 1e9),
    "name them tdoa_ns and tdoa_sigma_ns": changed(
        BASE, tdoa_m=None, tdoa_sigma_m=None, tdoa_s=TDOA / LIGHT * 1e9, tdoa_sigma_s=2
    ),
    "--wave-speed 343": changed(BASE, tdoa_m=None, tdoa_s=TDOA / 343),
    "latitude and longitude are swapped": changed(MUNICH, lat=MUNICH["lon"], lon=MUNICH["lat"]),
    "name them lon and lat": changed(MUNICH, lat=None, lon=None, x_m=MUNICH["lon"], y_m=MUNICH["lat"]),
}


@pytest.mark.parametrize("cure", SLIPS)
def test_a_slip_is_named_and_not_repaired(cure):
    fix = nlosloc.locate(read_quietly(SLIPS[cure])[0])
    assert fix.status == "inconsistent"
    assert cure in fix.message


def test_mirrored_bearings_pass_for_other_bounces_and_are_still_told_apart():
    event = nlosloc.make_event(**changed(MUNICH, bearing_deg=360 - np.array(MUNICH["bearing_deg"])))
    assert "bearing_deg is mirrored" in suggestion([(event, nlosloc.locate(event))], Settings())


def test_other_methods_suggest_too():
    fix = nlosloc.locate(nlosloc.make_event(**SLIPS["add 180°"]), "em")
    assert (fix.status, fix.method, "add 180°" in fix.message) == ("inconsistent", "em", True)


def test_line_of_sight_is_searched_once_for_a_file_and_not_for_each_fix():
    event = nlosloc.make_event(**SLIPS["add 180°"])
    fix = nlosloc.locate(event, "line-of-sight")
    assert (fix.status, "add 180°" in fix.message) == ("inconsistent", False)
    with pytest.warns(nlosloc.InputWarning, match="add 180°") as caught:
        assert len(list(watched([fix, fix], lambda _: event, Settings()))) == 2
    assert len(caught) == 1


@pytest.mark.parametrize("seed", range(4))
def test_nonsense_gets_no_suggestion(seed):
    rng = np.random.default_rng(seed)
    fix = nlosloc.locate(
        nlosloc.make_event(**changed(BASE, aoa_deg=rng.uniform(0, 360, 7), tdoa_m=rng.normal(0, 200, 7)))
    )
    assert fix.status == "inconsistent"
    assert "misread" not in fix.reasons


def test_small_angles_to_a_far_emitter_are_not_taken_for_radians():
    y = np.array([0.0, 20, 40, 60, 80])
    event = nlosloc.make_event(x_m=0, y_m=y, aoa_deg=np.degrees(np.arctan2(90 - y, 900)), aoa_sigma_deg=0.1, path="los")
    fix = nlosloc.locate(event, area=(-100, -500, 2000, 500))
    assert fix.status != "inconsistent"
    assert fix.x_m == pytest.approx(900, abs=30)


def test_a_slip_that_each_event_hides_shows_in_the_file():
    def mirrored(event, sign):
        rows = event.measurements[:5]
        table = {
            name: [getattr(row, part) for row in rows]
            for name, part in (("x_m", "x"), ("y_m", "y"), ("toa_m", "arrival"))
        }
        angles = sign * np.degrees([row.aoa for row in rows])
        return nlosloc.make_event(**table, aoa_deg=angles, aoa_sigma_deg=2, toa_sigma_m=2, walls_deg="0|90")

    def watch(sign):
        events = [mirrored(event, sign) for event, _ in nlosloc.simulate("street", 8, seed=6)]
        fixes = [fix for fix in map(nlosloc.locate, events) if "misread" not in fix.reasons]
        return list(watched(fixes, lambda fix: fix.measured, Settings()))

    assert len(watch(1)) == 8
    with pytest.warns(nlosloc.InputWarning, match="those after it.*mirrored"):
        watch(-1)


def test_an_emitter_beyond_the_area_is_not_blamed_on_a_column():
    x, y = np.array([0.0, 300, 600, 150, 450]), np.array([0.0, 20, -10, 90, 120])
    event = nlosloc.make_event(
        x_m=x, y_m=y, bearing_deg=np.degrees(np.arctan2(350 - x, 1800 - y)), aoa_sigma_deg=1, path="los"
    )
    fix = nlosloc.locate(event, area=(-100, -2500, 700, 200))
    assert ("widen --area" in fix.message, "name it" in fix.message) == (True, False)


def test_angles_that_run_anticlockwise_from_a_heading_get_a_hint():
    x, y, heading = np.array([0.0, -1100, 1200]), np.array([1000.0, -300, -400]), np.array([10.0, 50, 280])
    event = nlosloc.make_event(
        x_m=x, y_m=y, heading_deg=heading, bearing_deg=heading - np.degrees(np.arctan2(100 - x, -y)), aoa_sigma_deg=2
    )
    with pytest.warns(nlosloc.InputWarning, match="anticlockwise from the heading"):
        list(watched([nlosloc.locate(event, "line-of-sight")], lambda _: event, Settings()))


def test_nanoseconds_taken_for_metres_are_noticed_in_rows_that_came_with_no_file():
    ((event, _),) = nlosloc.simulate("street", seed=6)
    rows = tuple(replace(row, arrival=row.arrival * 0.299792458) for row in event.measurements)
    assert nlosloc.locate(replace(event, written=None)).status == "ok"
    fix = nlosloc.locate(replace(event, measurements=rows, written=None))
    assert (fix.status, fix.message) == (
        "inconsistent",
        "The times fit far better multiplied by 3.336. Check their unit.",
    )


@pytest.mark.parametrize(("sign", "zero", "cure"), [(-1, 0, "negate it"), (1, 90, "take 90° off")])
def test_ceiling_locators_are_told_their_elevations_convention(sign, zero, cure):
    locators = np.array([(1, 1, 4), (14, 2, 4), (13, 10, 4), (2, 9, 4), (8, 5, 4.0)])
    x, y, z = ((6, 7, 1) - locators).T
    table = dict(zip(("x_m", "y_m", "z_m"), locators.T, strict=True)) | {"aoa_deg": np.degrees(np.arctan2(y, x))}
    table["elevation_deg"] = zero + sign * np.degrees(np.arctan2(z, np.hypot(x, y)))
    fix = nlosloc.locate(nlosloc.read(table, aoa_sigma=2, emitter_height=1)[0])
    assert "misread" in fix.reasons
    assert cure in fix.message
    assert "degrees" not in fix.message
