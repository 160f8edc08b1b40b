"""The events that a site is learnt from."""

from collections.abc import Sequence
from dataclasses import replace

from nlosloc.formats.geo.outline import local_site
from nlosloc.formats.tables.known import Known
from nlosloc.inference.settings import Settings
from nlosloc.inference.site.association import SiteEvent
from nlosloc.models.errors import UnusableEvent
from nlosloc.models.observations import Event
from nlosloc.models.scene.belief import within_sky_waves
from nlosloc.models.scene.layout import Layout
from nlosloc.models.thinning import evenly
from nlosloc.siting import Surroundings

MOST_EVENTS = 2000
"""Of a longer file, so many are taken, evenly; and as many more that are known."""


def may_hop(event: Event, settings: Settings) -> bool:
    """Whether its stated frequency allows sky waves. The site's fit would take their delays for offsets."""
    if not (event.frequency and settings.priors.sky_wave) or all(row.path == "los" for row in event.measurements):
        return False
    try:
        return within_sky_waves(event, Layout.of(event, None, settings.priors))
    except UnusableEvent:
        return False


def dataset_of(
    events: Sequence[Event], usable: list[int], settings: Settings, around: Surroundings, known: Known | None = None
) -> list[SiteEvent]:
    beacons, dataset = [index for index in usable if events[index].name in known.places] if known else [], []
    for index in sorted({*evenly(usable, MOST_EVENTS), *evenly(beacons, MOST_EVENTS)}):
        event = replace(events[index], written=None)
        place, height = known.of(event) if known else (None, None)
        if height is not None and any(row.z is not None for row in event.measurements):
            event = replace(event, emitter_height=(height, height))
        own = replace(settings, site=local_site(event.frame, settings.site))
        dataset.append(SiteEvent(event, around.mapped(event, own), place))
    return dataset
