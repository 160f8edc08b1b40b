"""Fixes as KML, for Google Earth: the features of the GeoJSON, coloured by status and stamped with their times."""

from collections.abc import Iterable
from typing import Any, TextIO
from xml.sax.saxutils import escape

from nlosloc.formats.writers.fixes import STATUS_COLOURS, printable
from nlosloc.formats.writers.geojson import Json, features
from nlosloc.models.fix import Estimate
from nlosloc.models.observations import Event

_OTHER_COLOURS = {"sensor": "#ffffff", "building": "#999999", "track": "#0072B2", "path": "#56B4E9"}
_OPENING = '<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2"><Document>\n'


def write_kml(located: Iterable[tuple[Event, Estimate]], stream: TextIO) -> None:
    opening = _OPENING + "".join(_style(*each) for each in (STATUS_COLOURS | _OTHER_COLOURS).items())
    for feature in features(located, "KML"):
        print(opening + _placemark(feature), file=stream, flush=True)
        opening = ""
    print(opening + "</Document></kml>", file=stream, flush=True)


def _style(name: str, colour: str) -> str:
    bgr = (colour[5:7] + colour[3:5] + colour[1:3]).lower()
    return (
        f'<Style id="{name}"><IconStyle><color>ff{bgr}</color></IconStyle><LineStyle><color>ff{bgr}</color>'
        f"<width>2</width></LineStyle><PolyStyle><color>55{bgr}</color></PolyStyle></Style>\n"
    )


def _text(value: object) -> str:
    """In ASCII, so that it is right whatever the stream's encoding."""
    return escape(printable(str(value))).encode("ascii", "xmlcharrefreplace").decode()


def _placemark(feature: Json) -> str:
    about = {key: value for key, value in feature["properties"].items() if value is not None}
    kind = about["kind"]
    name = about.get("sensor") or about.get("name") or about.get("event") or about.get("emitter") or kind
    stamp = f"<TimeStamp><when>{about['time_utc']}</when></TimeStamp>" if "time_utc" in about else ""
    data = "".join(f'<Data name="{key}"><value>{_text(value)}</value></Data>' for key, value in about.items())
    return (
        f"<Placemark><name>{_text(name)}</name>{stamp}<styleUrl>#{kind if kind in _OTHER_COLOURS else about['status']}"
        f"</styleUrl><ExtendedData>{data}</ExtendedData>{_geometry(feature['geometry'])}</Placemark>"
    )


def _geometry(shape: Json | None) -> str:
    if shape is None:
        return ""
    kind, points = shape["type"], shape["coordinates"]
    if kind.startswith("Multi"):
        parts = (_geometry({"type": kind.removeprefix("Multi"), "coordinates": part}) for part in points)
        return f"<MultiGeometry>{''.join(parts)}</MultiGeometry>"
    if kind != "Polygon":
        return f"<{kind}>{_coordinates([points] if kind == 'Point' else points)}</{kind}>"
    sides = ["outerBoundaryIs", *["innerBoundaryIs"] * (len(points) - 1)]
    rings = (
        f"<{side}><LinearRing>{_coordinates(ring)}</LinearRing></{side}>"
        for side, ring in zip(sides, points, strict=True)
    )
    return f"<Polygon>{''.join(rings)}</Polygon>"


def _coordinates(points: Any) -> str:
    return f"<coordinates>{' '.join(f'{lon:.9f},{lat:.9f}' for lon, lat in points)}</coordinates>"
