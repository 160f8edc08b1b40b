"""Estimators against known places, against their own model, and against the bound."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from nlosloc.comparisons.evaluation.bound import Bound, bound_over
from nlosloc.comparisons.evaluation.estimators import Estimator, Methods, named, own_fixes
from nlosloc.comparisons.evaluation.intervals import Record
from nlosloc.comparisons.evaluation.scores import scored
from nlosloc.em.gossip import Gossip
from nlosloc.fix import Fix
from nlosloc.formats.geo.outline import site_of
from nlosloc.formats.writers.fixes import printable
from nlosloc.inference.methods import DEFAULT_METHOD, check_method, estimate
from nlosloc.inference.progress import with_progress
from nlosloc.inference.settings import Sampling, Settings, check_seed
from nlosloc.models.area import Area
from nlosloc.models.errors import InputError
from nlosloc.models.fix import Estimate
from nlosloc.models.geometry import Point, points_of
from nlosloc.models.observations import Event
from nlosloc.models.parameters import USUAL_PRIORS, Priors
from nlosloc.running.batch import located
from nlosloc.running.workers import ordered_map
from nlosloc.scene import Scene
from nlosloc.siting import Surroundings

if TYPE_CHECKING:
    from nlosloc.comparisons.evaluation.tables import Comparison, Ranks

Trial = tuple[Event, Point]


def compare(
    trials: Iterable[Trial],
    methods: Any = (DEFAULT_METHOD, "line-of-sight"),
    *,
    area: Any = None,
    level: float = 0.9,
    seed: int = 0,
    priors: Priors | None = None,
    gossip: Gossip | None = None,
    sampling: Sampling | None = None,
    map: Any = None,
    site: Any = None,
    workers: int = 1,
) -> "Comparison":
    """Errors and coverage on (event, truth) pairs, as a DataFrame with a row for each method.

    `methods` is a list of names and estimators, or a dict that names them. An estimator takes an event, and returns
    (x, y), ((x, y), covariance) or a `Fix`. Positions are in the event's metres. The keywords are as for `locate`, and
    bear on the methods that are given by name.
    """
    settings = Settings(site_of(area), level, seed, gossip or Gossip(), sampling or Sampling(), priors or USUAL_PRIORS)
    mapper = functools.partial(ordered_map, workers=workers)
    return compared(_checked(trials), named(methods), settings, Surroundings.of(map, None, site), mapper)


def compared(
    trials: Sequence[Trial], methods: Methods, settings: Settings, around: Surroundings, mapper: Callable[..., Any]
) -> "Comparison":
    from nlosloc.comparisons.evaluation.tables import Comparison

    for method in methods.values():
        if isinstance(method, str):
            check_method(method, settings)
    events, runs = [event for event, _ in trials], {}
    with contextlib.ExitStack() as stack:

        def closed(function: Callable[..., Fix], items: Iterable[Any]) -> Any:
            return stack.enter_context(contextlib.closing(mapper(function, items)))

        for name, method in methods.items():
            if isinstance(method, str):
                runs[name] = _runs(trials, name, located(events, method, settings, around, closed), settings.level)
            else:
                runs[name] = _runs(trials, name, own_fixes(name, method, events, settings.level), settings.level)
    return Comparison.of(runs)


def _runs(trials: Sequence[Trial], name: str, fixes: Iterable[Estimate], level: float) -> list[Record]:
    pairs = zip(with_progress(fixes, len(trials), name), trials, strict=True)
    return [{"event": event.name} | scored(fix, truth, level) for fix, (event, truth) in pairs]


def _checked(trials: Any) -> list[Trial]:
    try:
        listed = [(event, (float(x), float(y))) for event, (x, y) in trials]
    except (TypeError, ValueError):
        listed = []
    if not listed or not all(isinstance(event, Event) and np.isfinite(truth).all() for event, truth in listed):
        raise InputError("compare takes one or more (event, (x, y)) pairs, as nlosloc.simulate gives them.")
    return listed


def sbc(model: Any, method: str | Estimator = DEFAULT_METHOD, n: int = 100, *, seed: int = 0) -> "Ranks":
    """Simulation-based calibration: the truth's rank under a method, on `n` events drawn from a Pyro model's prior.

    A method that is given by name gets the model's own area, priors and map.
    """
    from nlosloc.comparisons.evaluation.tables import Ranks

    if not getattr(model, "settings", None):
        raise InputError("sbc takes what paper_model, collapsed_model or scene_model gives for one event.")
    ((name, method),), settings = named([method]).items(), model.settings
    trials = model.draw_events(n, seed=seed)
    events = [event for event, _ in trials]
    if isinstance(method, str):
        runs = _runs(trials, name, (estimate(event, method, settings) for event in events), settings.level)
    else:
        runs = _runs(trials, name, own_fixes(name, method, events, settings.level), settings.level)
    if not any(run["failed"] or run["credible_level"] >= 0 for run in runs):
        raise InputError(f"{name} gives a point, which has no ranks. Give a covariance too, or use compare.")
    return Ranks(runs)


def loo(fixes: Iterable[Fix], *, exact: bool = False) -> Any:
    """The leave-one-sensor-out score of many events, for `arviz.compare`.

    The rows of an event share its emitter and its walls, so each event is one point of the standard error.
    """
    from nlosloc.inference.arviz_bridge import pooled

    listed = [fixes] if isinstance(fixes, Fix) else list(fixes)
    if not listed or not all(isinstance(fix, Fix) for fix in listed):
        raise InputError("loo takes one or more fixes, as nlosloc.locate gives them.")
    if lost := [fix.event for fix in listed if fix.x_m is None]:
        raise InputError(f"Event {lost[0]} has no fix to score. Leave it out, under every model that you compare.")
    return pooled([fix.loo(exact=exact) for fix in listed], [printable(fix.event) for fix in listed])


def cramer_rao(scene: Scene, at: Any = None, *, seed: int = 0) -> Bound:
    """The least RMS error that an unbiased estimator could have, with each path's walls told to it.

    `at` is (x, y), several of them, or (x_min, y_min, x_max, y_max). By default it is the scene's `emitters`.
    """
    if not isinstance(scene, Scene):
        raise InputError(f"cramer_rao takes a Scene, not a {type(scene).__name__}.")
    check_seed(seed)
    where = scene.arrangement.emitters
    if at is not None:
        where = Area.from_bounds(at) if np.asarray(at, dtype=object).shape == (4,) else points_of(at, "at")
    elif not isinstance(where, Area) and len(where) == 1:
        where = where[0]
    return bound_over(scene.arrangement, where, seed)
