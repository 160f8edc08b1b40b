"""What a fix's model expected before it saw the measurements, drawn from its Pyro definition."""

import numpy as np

from nlosloc.inference.paper.reduction import reduced
from nlosloc.inference.residuals import measured
from nlosloc.inference.settings import Settings
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import Event
from nlosloc.models.readings import QUANTITIES
from nlosloc.models.simulation.prior_events import draw_like, draw_paper_events


def draw_prior(event: Event, method: str, settings: Settings, count: int) -> tuple[Floats, Floats]:
    """(count, 2) emitters, and (quantities, 1, count, measurements) readings. What the method does not use is NaN."""
    readings = np.full((len(QUANTITIES), 1, count, len(event.measurements)), np.nan)
    if method == "posterior":
        kept = list(range(len(event.measurements)))
        drawn = draw_like(event, count, settings.seed, settings.site, settings.priors)
    else:
        plain, kept, _ = reduced(event)
        drawn = draw_paper_events(plain, count, settings.seed, settings.site.area)
    for number, (each, _) in enumerate(drawn):
        readings[:, 0, number][:, kept] = measured(each)
    return np.array([emitter for _, emitter in drawn]), readings
