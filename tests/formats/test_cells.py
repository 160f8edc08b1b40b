import contextlib
import decimal
import math
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nlosloc import InputError
from nlosloc.formats.tables.cells import angles, numbers, times, words


@pytest.mark.parametrize(
    ("text", "neighbours", "value"),
    [
        ("−12.5", [], -12.5),
        ("+1.5E3", [], 1500),
        ("12,5", [], 12.5),
        ("１２．５", [], 12.5),
        ("1 234,5", [], 1234.5),
        ("1\u202f234\u202f567", [], 1234567),
        ("1'234.5", [], 1234.5),
        ("1.234,5", [], 1234.5),
        ("1,234.5", [], 1234.5),
        ("1,234", ["0,5"], 1.234),
        ("1,234", ["2,345.6"], 1234),
        ("1.234", ["2.345,6"], 1234),
        ("1.234", ["2,345.6"], 1.234),
    ],
)
def test_numbers(text, neighbours, value):
    assert float(numbers.plain(text, numbers.find_marks([text, *neighbours], []))) == value


@pytest.mark.parametrize(
    ("text", "neighbours"), [("1,234", []), ("1,234", ["0.5"]), ("1.234", ["0,5"]), ("1,234", ["0,5", "1,234.5"])]
)
def test_a_mark_that_may_be_either_is_refused(text, neighbours):
    with pytest.raises(InputError, match=r"may mean 1234 or 1\.2340"):
        numbers.plain(text, numbers.find_marks([text, *neighbours], []))


@pytest.mark.parametrize(
    "text", ["inf", "1e999", "1e30", "ten", "1.2.3", "1,2,3", "10²", "0x10", "12 5", "9" * 200, "--1"]
)
def test_what_is_no_number(text):
    with pytest.raises(InputError):
        numbers.plain(text)


@pytest.mark.parametrize(
    "text",
    [
        "-33.5125",
        "−33,5125°",
        "33.5125 S",
        "s33.5125",
        "33°30'45\"S",
        "33° 30′ 45.0″ S",
        "33º30’45''S",
        "-33 30 45",
        "-33:30:45",
        "S 33°30.75'",
        "33d30m45sS",
        "-33d 30m 45s",
    ],
)
def test_latitudes(text):
    assert angles.latitude(text) == pytest.approx(-33.5125, abs=1e-12)


def test_the_sign_of_less_than_a_degree_is_kept():
    assert angles.longitude("-0°30'") == angles.longitude("0°30'W") == -0.5


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("11.5E", "swapped"),
        ("-33.5S", "both a sign"),
        ("33°61'", "below 60"),
        ("33°30.5'10\"", "below 60"),
        ("N", "number"),
    ],
)
def test_what_is_no_latitude(text, words):
    with pytest.raises(InputError, match=words):
        angles.latitude(text)


def test_a_degree_sign_among_radians_is_refused():
    with pytest.raises(InputError, match="in degrees"):
        angles.radians("1.5°")


@given(st.integers(0, 4 * 10**18))
def test_iso_times_keep_nine_digits(nanoseconds):
    with decimal.localcontext(prec=5):
        seconds = times.utc_seconds(f"{np.datetime64(nanoseconds, 'ns')}Z")
    assert seconds * 10**9 == nanoseconds


@pytest.mark.parametrize("text", ["2023-11-14 22:13:20,5", "2023-11-15T03:43:20.5+05:30", "20231114T171320.5-05"])
def test_zones_and_spellings_of_one_time(text):
    assert times.utc_seconds(text) == Decimal("1700000000.5")


@pytest.mark.parametrize("text", ["14/11/2023 22:13:20", "2023-02-30T00:00:00", "22:13:20.5", "0000-01-01T00:00:00"])
def test_what_is_no_time(text):
    with pytest.raises(InputError, match="ISO 8601"):
        times.utc_seconds(text)


@pytest.mark.parametrize(
    ("text", "spans"),
    [
        ("0|90|135|180|270", [(0, 0), (90, 90), (135, 135)]),
        ("−5°..5° | 85 .. 95", [(85, 95), (175, 185)]),
        ("22,5", [(22.5, 22.5)]),
        ("10..30|20..40", [(10, 40)]),
        ("Any", [(0, 180)]),
        ("0..360", [(0, 180)]),
    ],
)
def test_wall_sets(text, spans):
    assert np.degrees(words.wall_set(text).spans) == pytest.approx(np.array(spans))


@pytest.mark.parametrize(
    "text", ["40..20", "0,90", "0;90", "0||90", "1..2..3", "1...2", "north", "1e20", "0|" * 360 + "0"]
)
def test_what_is_no_wall_set(text):
    with pytest.raises(InputError):
        words.wall_set(text)


@settings(max_examples=300)
@given(st.text("0123456789.,|-+eE °'\":NSWdmsTZ−²٣\n", max_size=30))
def test_parsers_give_a_finite_value_or_our_own_error(text):
    for parser in (numbers.plain, angles.degrees, angles.radians, angles.latitude, angles.longitude, times.utc_seconds):
        with contextlib.suppress(InputError):
            assert math.isfinite(float(parser(text)))
    with contextlib.suppress(InputError):
        assert np.isfinite(words.wall_set(text).spans).all()
