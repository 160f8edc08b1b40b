"""What the KrakenSDR's program writes: lines of CSV with no header, XML and JSON, a record at a time.

The CSV's angle is clockwise from the heading. In the other two, krakensdr_doa writes it anticlockwise, and the newer
krakensdr_suite clockwise.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from xml.etree import ElementTree

from nlosloc.formats.tables.cells.numbers import PLAIN

Pairs = list[tuple[str, str]]
Skip = Callable[[int, str], None]
"""Is told the number of a line that holds no record, and why."""

LONGEST_RECORD = 65_536
_LINE = re.compile(r"\s*[0-9]{12,13}(?:\s*,[^,]*){4},\s*(?:UCA|V?ULA|Custom)\s*,", re.IGNORECASE)
_LEAST_CELLS = 13
_RECORD = re.compile(r"<DATA\b.*?(?:</DATA>|(?=<DATA\b))", re.DOTALL)
_IN_XML = ("STATION_ID", "TIME", "FREQUENCY", "LATITUDE", "LONGITUDE", "HEADING", "CONF", "DOA")
_IN_JSON = ("station_id", "tStamp", "freq", "latitude", "longitude", "gpsBearing", "conf", "radioBearing")


def is_csv(line: str) -> bool:
    return bool(_LINE.match(line)) and line.count(",") >= _LEAST_CELLS


def of_csv(lines: Iterable[tuple[int, str]], skip: Skip) -> Iterator[tuple[int, Pairs]]:
    for number, line in lines:
        if is_csv(line):
            cells = [cell.strip() for cell in line.split(",", _LEAST_CELLS)]
            heading = cells[11] if cells[12].lower() == "compass" else cells[10]
            place = cells[7], cells[0], _scaled(cells[4], 1e-6), cells[8], cells[9], heading
            yield number, _row(*place, cells[2], cells[1], cells[5])
        elif line.strip():
            skip(number, "this is no whole record of a KrakenSDR.")


def of_xml(lines: Iterable[tuple[int, str]], skip: Skip) -> Iterator[tuple[int, Pairs]]:
    """Each record is parsed from its own opening tag, so no declaration, and hence no entity, can reach the parser."""
    held, number = "", 0
    for number, line in lines:
        held, end = held + line, 0
        for record in _RECORD.finditer(held) if "DATA" in line else ():
            end = record.end()
            try:
                tree = ElementTree.fromstring(record[0][:LONGEST_RECORD])
            except (ElementTree.ParseError, ValueError) as error:
                skip(number, f"this record is not whole ({str(error).partition(':')[0]}).")
                continue
            values = {each.tag: (each.text or "").strip() for each in tree.iter()}
            *fields, angle = (values.get(name, "") for name in _IN_XML)
            yield number, _row(*fields, _scaled(angle, -1), "")
        held = held[end:][-LONGEST_RECORD:]
    if "<DATA" in held:
        skip(number, "the last record is cut off.")


def of_json(pairs: Pairs) -> Pairs:
    """Any other object is given back as it is."""
    values = dict(pairs)
    if not {"radioBearing", "gpsBearing"} <= values.keys():
        return pairs
    station, time, hertz, lat, lon, heading, confidence, angle = (values.get(name, "") for name in _IN_JSON)
    angle = angle if _is_clockwise(values) else _scaled(angle, -1)
    return _row(station, time, _scaled(hertz, 1e-6), lat, lon, heading, confidence, angle, values.get("antType", ""))


def _is_clockwise(values: dict[str, str]) -> bool:
    """The newer program times nothing. Failing that sign, the spectrum tells: it runs anticlockwise in both."""
    if values.get("latency") == values.get("processing_time") == "0":
        return True
    try:
        spectrum, angle = list(map(float, values.get("doaArray", "").strip(", ").split(","))), values["radioBearing"]
        degrees = round(float(angle))
    except (OverflowError, ValueError):
        return False
    return len(spectrum) == 360 and max(spectrum) == spectrum[-degrees % 360] > spectrum[degrees % 360]


def _scaled(text: str, factor: float) -> str:
    return repr(factor * float(text)) if PLAIN.fullmatch(text) else text


def _row(*fields: str) -> Pairs:
    """Each frequency is an emitter."""
    station, stamp, megahertz, lat, lon, heading, confidence, angle, array = fields
    if re.fullmatch("[0-9]{1,13}", stamp):
        stamp = datetime.fromtimestamp(int(stamp) / 1000, UTC).isoformat()
    return [
        *(("sensor", station or "KrakenSDR"), ("time_utc", stamp), ("lat", lat), ("lon", lon)),
        ("emitter", f"{float(megahertz):.3f} MHz" if PLAIN.fullmatch(megahertz) else megahertz),
        *(("heading_deg", heading), ("bearing_deg", angle), ("confidence", confidence), ("array_type", array)),
    ]
