"""What a node of the method `posterior` needs from above it: `locate` itself."""

import functools
from dataclasses import replace

from nlosloc.fix import Fix
from nlosloc.inference.methods import DEFAULT_METHOD
from nlosloc.inference.settings import Settings
from nlosloc.library import locate, locate_in_batch, make_event, simulate
from nlosloc.models.observations import Event
from nlosloc.models.parameters import Priors
from nlosloc.models.site import Site
from nlosloc.network.attempt import Profile
from nlosloc.network.precedent import digest
from nlosloc.siting import Surroundings


def solving(profile: Profile, around: Surroundings) -> Profile:
    settings = Settings(Site(profile.area), seed=profile.seed)
    sensors = sorted(around.corrections.sensors.items()), replace(around.corrections, sensors={})
    setup = digest(repr([profile.area, profile.seed, sensors, around.fingerprint_of_map]))
    return replace(profile, solve=functools.partial(_solve, settings=settings, around=around), setup=setup)


def _solve(event: Event, settings: Settings, around: Surroundings) -> Fix:
    placed, own = around.placed(event, settings)
    return locate_in_batch(placed, DEFAULT_METHOD, own)


def warm_up_posterior(around: Surroundings) -> None:
    """Load or compile all that a fix may run, before any neighbour begins to count this node's silence."""
    rows = {"bearing_deg": [60, 300, 180], "aoa_sigma_deg": 3, "toa_m": 0, "toa_sigma_m": 3}
    event = make_event(lat=[1, 1, 1.0008], lon=[1, 1.001, 1.0005], **rows)
    locate(event, priors=Priors(scale_m=1e4))  # The Earth's curve.
    for other, _ in simulate("street-echoes", 2):  # These need a mixture, and more than one round.
        locate(other)
    if around.city or around.walls:
        wall = {"type": "LineString", "coordinates": [[0.999, 0.9998], [1.002, 0.9998]]}
        locate(event, map={"type": "FeatureCollection", "features": [{"type": "Feature", "geometry": wall}]})
