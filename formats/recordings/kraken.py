"""What a KrakenSDR's recorder says under its own SigMF names: a moving station's track, and how the array is turned."""

import math
from fractions import Fraction

import numpy as np

from nlosloc.formats.recordings.sigmf_files import Capture, Recording
from nlosloc.models.geometry import Floats, unit
from nlosloc.radio.sensors import Track

_TRACK, _COMMANDS, _CONVERGED = "krakensdr:track", "krakensdr:array_commands", 4


def uncalibrated(capture: Capture) -> bool:
    """The tuners' phases are arbitrary until the receiver's calibration has converged."""
    return capture.fields.integer("krakensdr:phase_state") not in (None, _CONVERGED)


def track(recording: Recording) -> Track | None:
    """Timed from the file's first sample."""
    wanted = "[seconds, latitude, longitude, heading] for each point"
    if not (listed := recording.collection.points(_TRACK, 3, wanted)):
        return None
    points = np.array([[*one, -1.0][:4] for one in listed])
    if (np.abs(points[:, 1:3]) > (90, 360)).any():
        recording.collection.refuse(_TRACK, wanted)
    points = points[np.argsort(points[:, 0], kind="stable")]
    # Each second, a point is written only if the station has moved. So it waited until a second before the next.
    pauses = np.flatnonzero(np.diff(points[:, 0]) > 1.5)
    points = np.insert(points, pauses + 1, np.column_stack([points[pauses + 1, 0] - 1, points[pauses, 1:]]), axis=0)
    seconds, lat, lon, heading = points.T
    boresights = np.full(len(points), np.nan)
    boresights[heading >= 0] = np.unwrap(np.radians(90 - heading[heading >= 0]))
    return Track(Fraction(), seconds, np.column_stack([np.unwrap(lon, period=360), lat]), boresights)


def mounted(recording: Recording, elements: Floats) -> Floats:
    """The recorded elements, turned as the receiver's own bearings take them.

    The recorder lists a linear array along x, but the receiver steers it as lying along y, across the heading.
    """
    settings = dict(str(command).partition(":")[::2] for command in recording.collection.items(_COMMANDS) or ())
    try:
        turn = math.radians(float(settings.get("ARRAY_OFFSET", 0)) % 360)
    except ValueError:
        turn = math.nan
    if math.isnan(turn):
        recording.collection.refuse(_COMMANDS, "ARRAY_OFFSET in degrees")
    turn += math.pi / 2 * (settings.get("TOPOLOGY") == "ULA" and not elements[:, 1].any())
    return np.asarray(elements @ unit(turn + np.array([0, math.pi / 2]))) if turn else elements
