"""A simulated scene as SigMF recordings, with its truth and its relay plan."""

import hashlib
import math
from pathlib import Path
from typing import Any

import numpy as np
from sigmf import SigMFFile

from nlosloc.formats.geo.geodesy import to_lon_lat
from nlosloc.formats.recordings.sigmf_members import DATA, META
from nlosloc.formats.writers.output import make_folder, replacing
from nlosloc.models.observations import Frame
from nlosloc.models.simulation.scenes import Simulated
from nlosloc.radio import simulator
from nlosloc.radio.scenes import Recorded
from nlosloc.radio.signals import Complexes

ORIGIN = Frame(lat=1.3, lon=103.8)
"""Where a scene's (0, 0) is put. So near the equator, north is the same direction at every sensor."""
_STAMP = "2025-01-01T12:00:00.000000000Z"


def write_scene(scene: Simulated, recorded: Recorded, folder: Path) -> None:
    make_folder(folder)
    names, places = scene.event.sensors, to_lon_lat(ORIGIN, scene.event.positions).round(9).tolist()
    for name, place, signal, boresight in zip(names, places, recorded.signals, recorded.boresights, strict=True):
        spatial = {
            "spatial:aperture_azimuth": round(90 - math.degrees(boresight), 9) % 360,
            "spatial:element_geometry": [{"point": [x, y, 0.0]} for x, y in recorded.elements.round(9).tolist()],
        }
        _write_recording(folder / name, signal.samples, [_first_capture(place) | spatial])
    lon, lat = to_lon_lat(ORIGIN, scene.emitter)[0]
    _write_text(folder / "truth.csv", f"event,lat,lon\n{scene.event.name},{lat:.9f},{lon:.9f}\n")
    if recorded.relayed is not None:
        make_folder(folder / "relay")
        retuned = {"core:sample_start": round(simulator.PACKET * simulator.RATE)}
        captures = [_first_capture(places[0]), retuned | {"core:frequency": simulator.RELAY_CARRIER}]
        _write_recording(folder / "relay" / "receiver", recorded.relayed[None], captures)
        _write_text(folder / "relay" / "plan.toml", _plan(names, places))


def _first_capture(lon_lat: list[float]) -> dict[str, Any]:
    return {
        "core:sample_start": 0,
        "core:frequency": simulator.CARRIER,
        "core:datetime": _STAMP,
        "core:geolocation": {"type": "Point", "coordinates": lon_lat},
    }


def _write_recording(stem: Path, samples: Complexes, captures: list[dict[str, Any]]) -> None:
    parts = np.ascontiguousarray(samples.T, dtype=np.complex64).view(np.float32)
    data = np.rint(parts * (30000 / np.abs(parts).max())).astype("<i2").tobytes()
    header = {
        "core:datatype": "ci16_le",
        "core:sample_rate": simulator.RATE,
        "core:num_channels": len(samples),
        "core:sha512": hashlib.sha512(data).hexdigest(),
        "core:description": "Simulated D-BPSK at 1 Mbaud",
        "core:recorder": "nlosloc simulate",
        "core:extensions": [{"name": "spatial", "version": "1.0.0", "optional": True}],
        "spatial:num_elements": len(samples),
        "spatial:channel_index": 0,
    }
    metadata = SigMFFile({"global": header, "captures": captures, "annotations": []})
    with replacing(stem.with_name(stem.name + DATA)) as draft:
        draft.write_bytes(data)
        _write_text(stem.with_name(stem.name + META), metadata.dumps() + "\n")


def _plan(names: list[str], places: list[list[float]]) -> str:
    where = [f"lat = {lat}\nlon = {lon}\n" for lon, lat in places]
    tables = [
        f"version = 1\npacket_ms = {simulator.PACKET * 1e3:g}\n",
        f'[receiver]\nname = "{names[0]}"\n{where[0]}',
    ]
    for slot in range(1, len(names)):
        tables.append(f"[relays.{names[slot]}]\n{where[slot]}slot_ms = {slot * simulator.SLOT * 1e3:g}\n")
    return "\n".join(tables)


def _write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")
