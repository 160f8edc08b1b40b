"""Which of the components of loose rows are emitters, and what is doubtful about each."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nlosloc.inference.emitters.loose import NOISY, Found, emitters_in, usable
from nlosloc.inference.settings import Settings
from nlosloc.models.emitters import MOST_EMITTERS, SURE, Count, TooManyEmitters
from nlosloc.models.errors import UnusableEvent
from nlosloc.models.fix import Reason
from nlosloc.models.geometry import length
from nlosloc.models.observations import Event, stations, time_differences
from nlosloc.models.reasons import reason
from nlosloc.models.site import Site
from nlosloc.models.walls import ANY_WALL

_A_DRIVE = 12
"""So many places of bearings in one event."""


class RowEmitter(NamedTuple):
    found: Found
    doubt: Reason | None
    image_of: int | None
    """The index of the emitter whose echo it may be."""
    echoed: bool
    """Whether some component was left out as an echo."""


def is_loose(event: Event, repeats: int = 2) -> bool:
    """Whether its rows may be of many emissions: nothing ties them, and stations have several or the receiver moves."""
    rows = event.measurements
    if event.problem or time_differences(rows) or len(usable(event)) < len(rows):
        return False
    places, total = len(stations(rows)), sum(row.repeats for row in rows)
    if any(row.rank is not None for row in rows) or (places < len(rows) == total and rows[0].power is not None):
        return False  # They are listed as one emission's paths.
    return total >= repeats * places or (places >= _A_DRIVE and all(row.range is None for row in rows))


def row_emitters(event: Event, settings: Settings, count: Count, turn: float = 0.0) -> list[RowEmitter]:
    """Those with the most rows first. With a stated `count` there may be more."""
    every = sorted(emitters_in(event, settings, count, turn), key=lambda each: (each.lines < 3, -each.shares.sum()))
    components = len(every)
    every = [each for each in every if not any(_is_behind(each, other) and not _share(each, other) for other in every)]
    least = 1 if len(every) == 1 else 0 if count == "auto" else count
    kept = [each for k, each in enumerate(every) if each.lines > 2 or (k < least and each.lines == 2)]

    def image_of(own: Found) -> int | None:
        if not len(own.stations):
            return None
        alone = not any(_share(own, other) for other in kept if other is not own)
        return next((k for k, other in enumerate(kept) if other is not own and (alone or _is_behind(own, other))), None)

    return [RowEmitter(each, _doubt(each, len(every)), image_of(each), len(every) < components) for each in kept]


def _is_behind(image: Found, source: Found) -> bool:
    """Whether one wall could mirror the source there, for every station that hears it."""
    nearer = length(image.stations - source.position) < length(image.stations - image.position)
    return bool(len(nearer) and nearer.all() and source.lines > 2)


def _share(one: Found, other: Found) -> bool:
    """Whether some station hears both."""
    return bool((one.stations[:, None] == other.stations).all(axis=2).any())


def _doubt(own: Found, emitters: int) -> Reason | None:
    if emitters == 1:
        return None
    if own.probability < SURE:
        return reason("emitter-in-doubt", probability=own.probability)
    if own.lines < 4:
        return reason("emitter-in-doubt.crossing", lines=own.lines)
    return reason("emitter-in-doubt.merged") if own.noise > NOISY else None


def plainly_several(event: Event, settings: Settings) -> int:
    """How many emitters an event's rows show, if they are loose and nothing is said of walls. Otherwise 0."""
    rows = event.measurements
    if not (event.written and is_loose(event)) or any(row.walls != ANY_WALL or row.path == "bounce" for row in rows):
        return 0
    if event.emitter_height is None and any(row.conical and row.z is not None for row in rows):
        return 0  # One emitter far below would pass for several.
    try:
        parts = [each for each in event.written.channels(event.name) if len(np.unique(each.places, axis=0)) > 1]
        return sum(len(row_emitters(each, replace(settings, site=Site()), "auto")) for each in parts)
    except TooManyEmitters:
        return MOST_EMITTERS + 1
    except UnusableEvent:
        return 0
