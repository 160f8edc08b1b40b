"""Locate a radio transmitter from angles of arrival and time differences that were heard off walls."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nlosloc.bench import compare, cramer_rao, loo, sbc
    from nlosloc.calibration import calibrate
    from nlosloc.em.gossip import Gossip
    from nlosloc.fix import Fix
    from nlosloc.formats.maps.reading import read_map
    from nlosloc.inference.settings import Sampling
    from nlosloc.library import collapsed_model, locate, make_event, paper_model, read, scene_model, simulate
    from nlosloc.models.errors import InputError, InputWarning
    from nlosloc.models.observations import Event
    from nlosloc.models.parameters import Priors
    from nlosloc.scene import Scene
    from nlosloc.tracking import track
    from nlosloc.validation import validate

__version__ = "0.1.0"
__all__ = [
    "Event",
    "Fix",
    "Gossip",
    "InputError",
    "InputWarning",
    "Priors",
    "Sampling",
    "Scene",
    "calibrate",
    "collapsed_model",
    "compare",
    "cramer_rao",
    "locate",
    "loo",
    "make_event",
    "paper_model",
    "read",
    "read_map",
    "sbc",
    "scene_model",
    "simulate",
    "track",
    "validate",
]

# Names are imported on first use, so that the command starts at once.
_HOMES = {
    "Event": "models.observations",
    "Fix": "fix",
    "Gossip": "em.gossip",
    "InputError": "models.errors",
    "InputWarning": "models.errors",
    "Priors": "models.parameters",
    "Sampling": "inference.settings",
    "Scene": "scene",
    **dict.fromkeys(("compare", "cramer_rao", "loo", "sbc"), "bench"),
    "read_map": "formats.maps.reading",
    "calibrate": "calibration",
    "track": "tracking",
    "validate": "validation",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'nlosloc' has no attribute {name!r}")
    return getattr(importlib.import_module(f"nlosloc.{_HOMES.get(name, 'library')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
