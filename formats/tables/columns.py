"""Which column gives which quantity, and in what unit. What is unclear is refused, never guessed."""

import difflib
import shlex
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from nlosloc.formats.tables.headings import EXTRAS, KIND_COLUMNS, KNOWN, LABELS, VAGUE, Heading, key, quantity_of
from nlosloc.models.errors import InputError, warn
from nlosloc.models.readings import KINDS

_MOST_NAMED = 40
_CHOICES = {
    "angle": "bearing_deg (clockwise from north), or aoa_deg or aoa_rad (anticlockwise from +x)",
    "time": "toa_ns, toa_us, toa_s, toa_m or toa_utc (on a common clock), or tdoa_ns, tdoa_us, tdoa_s or tdoa_m "
    "(after the reference)",
    "x": "x_m (metres east) or lon",
    "y": "y_m (metres north) or lat",
    "heading": "heading_deg, if the bearings are relative to it",
    "array_axis": "array_axis_deg",
    "aoa_sigma": "aoa_sigma_deg",
    "aoa_bound": "aoa_bound_deg",
    "time_sigma": "tdoa_sigma_m or toa_sigma_m, or with ns, us or s",
    "delay": "delay_ns",
    "z": "z_m",
    "emitter_z": "emitter_z_m",
    **{name: f"{name}_{next(iter(column.units))}{column.advice}" for name, column in KIND_COLUMNS.items()},
    "frequency": "frequency_hz or frequency_mhz, for --emitters",
    "range": "range_m, range_mm or range_ft",
    "range_sigma": "range_sigma_m",
    "position_sigma": "position_sigma_m",
}


class Column(NamedTuple):
    title: str
    """As the file spells it."""
    place: int
    heading: Heading


def find_columns(header: Sequence[str], where: str) -> dict[str, Column]:
    """The known columns by their quantity. Others are left alone."""
    columns: dict[str, Column] = {}
    for place, title in enumerate(header):
        if (heading := KNOWN.get(key(title))) is None:
            continue
        column = Column(title, place, heading)
        first = columns.setdefault(heading.quantity, column)
        if first is column:
            continue
        if heading.quantity in EXTRAS:
            # z_m says what it is, and a height may be above the ground where an altitude is not.
            kept, passed = sorted(
                (first, column), key=lambda rival: (key(rival.title) != "zm", "height" in key(rival.title))
            )
            columns[heading.quantity] = kept
            if heading.quantity != "when":
                warn(f"{where}: column {passed.title} is ignored, since {kept.title} gives that quantity. Keep one.")
            continue
        ranks = LABELS.get(heading.quantity)
        if not ranks or key(first.title) == key(title):
            raise InputError(
                f"{where}: columns {first.title} and {title} give one quantity. Keep one, with {flag('ignore', title)}."
            )
        columns[heading.quantity] = min(first, column, key=lambda rival: ranks.index(key(rival.title)))
    return columns


def check_columns(columns: Mapping[str, Column], header: Sequence[str], where: str) -> tuple[tuple[int, str], ...]:
    """Refuse a table that lacks what a fix needs. Warns of the columns that are not used, and returns them."""
    others = [title for title in header if key(title) not in KNOWN]
    for title in others:
        quantity = VAGUE.get(key(title))
        if quantity and quantity not in {*columns, *EXTRAS} and (quantity != "heading" or is_compass(columns)):
            raise InputError(
                f"{where}: column {title} does not say its unit or convention. Name it {_CHOICES[quantity]}; "
                f"or give that with {flag(_CHOICES[quantity].split()[0].rstrip(','), title)}. If it is something "
                f"else, give {flag('ignore', title)}."
            )
    found = "The header has: " + ", ".join(header)[:300]
    for axis, names in (("x", "x_m or lon"), ("y", "y_m or lat")):
        if axis not in columns:
            raise InputError(
                f"{where}: there is no column {names}. Add it, give --column {names.split()[0]}=HEADING, "
                f"or give positions by --sensors. {found}"
            )
    if bool(columns["x"].heading.unit) != bool(columns["y"].heading.unit):
        raise InputError(
            f"{where}: columns {columns['x'].title} and {columns['y'].title} mix metres and degrees. "
            "Give x_m and y_m, or lat and lon; --column lon=HEADING renames one."
        )
    alone = [kind for kind in KINDS if not kind.vertical]
    if not {"angle", "time", "range", *(kind.name for kind in alone)} & columns.keys():
        kinds = "".join(f"; or {kind.heading}" for kind in alone)
        raise InputError(
            f"{where}: there is no angle or time. Add {_CHOICES['angle']}; or {_CHOICES['time']}; or range_m"
            f"{kinds}. "
            f"For a heading of your own, give the like of --column bearing_deg=HEADING. {found}"
        )
    for given, needed in (("aoa_sigma", "angle"), ("aoa_bound", "angle"), ("time_sigma", "time")):
        if given in columns and needed not in columns:
            raise InputError(
                f"{where}: there is a column {columns[given].title} but no {needed}. "
                f"Add {_CHOICES[needed]}; or remove it. {found}"
            )
    if "heading" in columns and not is_compass(columns):
        raise InputError(
            f"{where}: {columns['heading'].title} only turns bearing_deg. Give the angles as that, "
            f"or give {flag('ignore', columns['heading'].title)}."
        )
    read = {column.place for column in columns.values()}
    # A rival of an extra has had its own warning. pandas names its index Unnamed: 0.
    unused = tuple(
        (place, title)
        for place, title in enumerate(header)
        if place not in read
        and key(title)
        and not title.startswith("Unnamed: ")
        and quantity_of(title) not in EXTRAS - {"when"}
    )
    if unused:
        advice = [f" {title}: {text}" for _, title in unused[:_MOST_NAMED] if (text := _advice(key(title), columns))]
        names = ", ".join(title[:40] for _, title in unused[:_MOST_NAMED]) + " and more" * (len(unused) > _MOST_NAMED)
        warn(
            (f"{where}: columns {names} are ignored." if len(unused) > 1 else f"{where}: column {names} is ignored.")
            + f"{''.join(advice)} --column NAME=HEADING reads one, and --column ignore=HEADING passes it over."
        )
    return unused


def flag(name: str, title: str) -> str:
    return f"--column {shlex.quote(f'{name}={title}')}"


def is_compass(columns: Mapping[str, Column]) -> bool:
    return "angle" in columns and columns["angle"].heading.stem != "aoa"


def _advice(name: str, columns: Mapping[str, Column]) -> str | None:
    if name.startswith("timestamp") and "time" not in columns:
        return "If it holds times of arrival, name it toa_ns, toa_s or toa_utc."
    if name in KNOWN:
        return None
    if name in VAGUE:
        unread = VAGUE[name] in EXTRAS and VAGUE[name] not in columns
        return f"To have it read, name it {_CHOICES[VAGUE[name]]}." if unread else None
    absent = {
        spelling: heading.name
        for spelling, heading in KNOWN.items()
        if heading.quantity not in {*columns, "when"} and spelling == key(heading.name)
    }
    # Two swapped letters cost a short name too much of its likeness.
    near = [spelling for spelling in absent if sorted(spelling) == sorted(name)]
    near += difflib.get_close_matches(name, absent, n=1, cutoff=0.82)
    if near:
        return f"Did you mean {absent[near[0]]}?"
    stems = (stem for stem, quantity in VAGUE.items() if len(stem) > 2 and quantity not in columns)
    stem = max((stem for stem in stems if name.startswith(stem) and len(name) <= len(stem) + 7), key=len, default="")
    if stem and not stem.startswith("time") and (stem != "heading" or (is_compass(columns) and "source" not in name)):
        return f"To have it read, name it {_CHOICES[VAGUE[stem]]}."
    if name.startswith(("bearing", "azimuth")) and "angle" not in columns:
        return f"To have it read, name it {_CHOICES['angle']}."
    return None
