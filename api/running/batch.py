"""Locating many events."""

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from nlosloc.fix import Fix
from nlosloc.inference.scene.map_fit import watched_for_misfit
from nlosloc.inference.settings import Settings
from nlosloc.inference.slips import watched
from nlosloc.library import locate_in_batch
from nlosloc.models.fix import Draws
from nlosloc.models.observations import Event
from nlosloc.siting import Surroundings


def _locate_placed(placed: tuple[Event, Settings], method: str) -> Fix:
    return locate_in_batch(placed[0], method, placed[1])


def with_positions_only(solve: Callable[[tuple[Event, Settings]], Fix], placed: tuple[Event, Settings]) -> Fix:
    """A picture or a track needs no more of the draws, and the rest is most of what a worker would send."""
    fix = solve(placed)
    draws = fix.draws and Draws({name: fix.draws.posterior[name] for name in ("x_m", "y_m")})
    return replace(fix, draws=draws, density=None)


def located(
    events: Iterable[Event], method: str, settings: Settings, around: Surroundings, mapper: Callable[..., Iterable[Fix]]
) -> Iterator[Fix]:
    """Each event's fix, watched for what only many events show: a map that does not fit, or a misread file."""
    solve = functools.partial(_locate_placed, method=method)
    fixes = mapper(solve, (around.placed(event, settings) for event in events))
    fixes = watched_for_misfit(fixes, lambda fix: replace(solve((fix.measured, settings)), district=fix.district))
    return watched(fixes, lambda fix: fix.measured, settings)
