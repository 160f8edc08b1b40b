"""The functions that the package offers."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, overload

from numpy.typing import ArrayLike

from nlosloc.em.gossip import Gossip
from nlosloc.fix import Fix
from nlosloc.formats.geo.geodesy import local_area, local_start, on_earth
from nlosloc.formats.geo.outline import local_site, site_of
from nlosloc.formats.tables.cells.words import default_path, default_walls, height_span
from nlosloc.formats.tables.forms.frames import column_length
from nlosloc.formats.tables.headings import recognised
from nlosloc.formats.tables.schema import UNSTATED_SPEED, Defaults, reading_flags
from nlosloc.formats.tables.shapes.renaming import renames_of
from nlosloc.formats.tables.sources import read_events
from nlosloc.inference.methods import DEFAULT_METHOD, check_method, estimate, labelled
from nlosloc.inference.paper.reduction import reduced
from nlosloc.inference.repeats import pooled
from nlosloc.inference.settings import Extra, Sampling, Settings, check_seed, checked_start
from nlosloc.models import interrupts
from nlosloc.models.area import Area
from nlosloc.models.emitters import checked_count
from nlosloc.models.errors import InputError, UnusableEvent
from nlosloc.models.geometry import Floats, Point
from nlosloc.models.observations import Event
from nlosloc.models.paper.problem import PaperProblem
from nlosloc.models.parameters import USUAL_PRIORS, Priors
from nlosloc.models.readings import FLAGS
from nlosloc.models.reasons import reason, with_reasons
from nlosloc.models.simulation import scenarios
from nlosloc.models.simulation.scenes import Simulated
from nlosloc.models.site import Site
from nlosloc.scene import Scene
from nlosloc.siting import Surroundings

if TYPE_CHECKING:
    from nlosloc.models.paper.collapsed import CollapsedModel
    from nlosloc.models.paper.pyro_model import PaperModel
    from nlosloc.models.scene.pyro_model import SceneModel


def read(
    source: Any,
    *,
    aoa_sigma: float | None = None,
    aoa_bound: float | None = None,
    tdoa_sigma: float | None = None,
    walls: str = "any",
    sensors: Any = None,
    crs: str | int | None = None,
    declination: float | None = None,
    wave_speed: float = UNSTATED_SPEED,
    encoding: str | None = None,
    range_sigma: float | None = None,
    path: str | None = None,
    emitter_height: float | str | Sequence[float] | None = None,
    compass_sigma: float | None = None,
    window: float | None = None,
    column: str | Sequence[str] | Mapping[str, str | Sequence[str]] | None = None,
    wide: str | None = None,
    tick_rate: float | None = None,
    wrap: float | None = None,
    position_sigma: float | None = None,
    **readings: float | None,
) -> list[Event]:
    """The events of a file (`-` for standard input), a DataFrame, or a mapping of columns.

    The keywords are the flags of `nlosloc locate`, in degrees and metres. `emitter_height` may be (low, high), and
    `column` a dict from our names to the table's headings. An unusable table raises `InputError`. A bad cell is left
    out, and listed in its event's `dropped`.
    `readings` are the flags of the other kinds of reading, like `power_sigma`.
    """
    if unknown := readings.keys() - FLAGS.keys():
        raise TypeError(f"read() got an unexpected keyword argument {min(unknown)!r}")
    defaults = Defaults(
        *(aoa_sigma, aoa_bound, tdoa_sigma, default_walls(walls), str(crs) if crs else None, declination, wave_speed),
        range_sigma=range_sigma,
        path=default_path(path),
        emitter_height=height_span(emitter_height),
        compass_sigma=compass_sigma,
        window=window,
        column=renames_of(column),
        wide=wide,
        tick_rate=tick_rate,
        wrap=wrap,
        readings=reading_flags(readings),
        position_sigma=position_sigma,
    )
    return list(read_events(source, defaults, sensors, encoding, pooled))


def make_event(**columns: Any) -> Event:
    """One event from arrays, named as a file's columns. A single value serves every sensor; NaN is missing."""
    if "sensor" not in recognised(list(columns)):
        columns["sensor"] = [f"S{index + 1}" for index in range(column_length(columns))]
    event, *others = read_events(columns, Defaults(), then=pooled)
    if others:
        raise InputError("These columns hold several events. Use nlosloc.read for them.")
    if event.problem:
        raise InputError(event.problem)
    return event


@overload
def locate(event: Event, method: str = ..., *, emitters: None = ..., **options: Any) -> Fix: ...
@overload
def locate(event: Event | Iterable[Event], method: str = ..., *, emitters: int | str, **options: Any) -> list[Fix]: ...
def locate(  # type: ignore[misc]
    event: Any,
    method: str = DEFAULT_METHOD,
    *,
    area: Any = None,
    level: float = 0.9,
    seed: int = 0,
    priors: Priors | None = None,
    gossip: Gossip | None = None,
    sampling: Sampling | None = None,
    start: Sequence[float] | None = None,
    map: Any = None,
    map_sigma: float | None = None,
    site: Any = None,
    prior: Any = None,
    extra: Callable[[Floats, Mapping[str, Floats]], ArrayLike] | None = None,
    emitters: int | str | None = None,
) -> Fix | list[Fix]:
    """Locate one event. `level` is the probability of the region.

    With `emitters`, "auto" or their number, it takes many events or one of loose rows, and gives a list: a fix for each
    fixed emitter, whose `members` are its own events or rows.

    `area` is (x_min, y_min, x_max, y_max) in the table's own coordinates, so longitude comes before latitude.
    So is `start`, the (x, y) from which `em` or `distributed-em` is to begin, in place of its own search.
    `map` is building outlines, as `read_map` takes or gives them, and `site` a site file or a calibration.

    For `posterior` and `quadrature`, `area` may also be polygons: Shapely's, or GeoJSON. `prior` replaces the default
    prior: polygons, over which it is uniform, or a function from (n, 2) points to log densities. All are in the table's
    coordinates. `extra(positions, paths)` gives the log likelihoods of a reading of your own, from n draws' (x_m, y_m),
    and their `kind`, `aoa_deg`, `length_m` and `wall_deg`, each (n, measurements) and NaN where a path has none.
    """
    if not (extra is None or callable(extra)):
        raise InputError(f"extra is a {type(extra).__name__}. Give a function of the draws' positions and paths.")
    settings = Settings(
        site_of(area, prior), level, seed, gossip or Gossip(), sampling or Sampling(), priors or USUAL_PRIORS
    )
    settings = replace(settings, start=checked_start(start, method), extra=extra and Extra(extra))
    check_method(method, settings)
    count, around = checked_count(emitters), Surroundings.of(map, map_sigma, site).for_method(method)
    if count is None:
        event, settings = around.placed(event, settings)
        return locate_with(event, method, settings)
    from nlosloc.emitters.fixed import fixed_emitters, listed

    def solve(events: Iterable[Event]) -> Iterable[Fix]:
        placed = (around.placed(each, settings) for each in events)
        return (locate_in_batch(each, method, own) for each, own in placed)

    return fixed_emitters(listed(event), count, method, settings, around, solve, solve)


def localised(event: Event, settings: Settings) -> tuple[Event, Settings]:
    """With the area, the user's prior and the start in the event's own metres."""
    if event.problem:
        return event, settings
    try:
        return event, replace(
            settings,
            site=local_site(event.frame, settings.site),
            start=local_start(event.frame, settings.start),
        )
    except UnusableEvent as error:
        return replace(event, problem=str(error)), settings


def locate_with(event: Event, method: str, settings: Settings) -> Fix:
    # They load the compiler, which reading does not need.
    from nlosloc.inference.site.doubt import with_site_doubt
    from nlosloc.inference.slips import with_suggestion

    event, settings = with_site_doubt(*localised(event, settings), jointly=method == DEFAULT_METHOD)
    fix = with_suggestion(event, estimate(event, method, settings), settings)
    return Fix(**vars(on_earth(fix, event.frame)), measured=event, settings=settings)


def locate_in_batch(event: Event, method: str, settings: Settings) -> Fix:
    try:
        return locate_with(event, method, settings)
    except InputError:
        raise
    except (ArithmeticError, IndexError, RuntimeError, ValueError) as error:
        interrupts.check()
        # Numbers that break one event's arithmetic must not cost the batch its other events.
        failed = reason("method-failed", error=f"{type(error).__name__}: {error}")
        return labelled(with_reasons(Fix(method=method, frame=event.frame, measured=event), failed), event)


def paper_model(event: Event, *, area: Sequence[float] | None = None) -> "PaperModel":
    """The paper's Pyro model for this event, for `Predictive` and `infer_discrete`. See also `collapsed_model`."""
    from nlosloc.inference.exported import exported_paper_model

    return exported_paper_model(*_paper_problem(event, area))


def collapsed_model(events: Event | Sequence[Event], *, area: Sequence[float] | None = None) -> "CollapsedModel":
    """The paper's Pyro model in the form that suits your own NUTS and SVI. Several events get a plate, `events`."""
    from nlosloc.inference.exported import exported_collapsed_model

    listed = [events] if isinstance(events, Event) else list(events)
    if not listed or not all(isinstance(event, Event) for event in listed):
        raise InputError("collapsed_model takes an event, or a list of one or more.")
    return exported_collapsed_model([_paper_problem(event, area) for event in listed], not isinstance(events, Event))


def _paper_problem(event: Event, area: Sequence[float] | None) -> tuple[PaperProblem, Event]:
    try:
        plain = reduced(event).announced()
        return PaperProblem.from_event(plain, local_area(event.frame, _area(area))), plain
    except UnusableEvent as error:
        raise UnusableEvent(f"event {event.name}: {error}") from None


def scene_model(
    event: Event,
    *,
    area: Sequence[float] | None = None,
    priors: Priors | None = None,
    map: Any = None,
    collapsed: bool = False,
    site: Any = None,
) -> "SceneModel":
    """The Pyro model that defines the method `posterior`. Its enumeration suits up to five rows.

    `collapsed` sums the paths and walls out. That form suits NUTS and SVI on up to ten rows with one path each.
    """
    from nlosloc.inference.exported import exported_scene_model
    from nlosloc.inference.site.doubt import with_site_doubt

    settings = Settings(Site(local_area(event.frame, _area(area))), priors=priors or Priors())
    return exported_scene_model(*with_site_doubt(*Surroundings.of(map, None, site).placed(event, settings)), collapsed)


def simulate(
    scenario: str | Scene,
    events: int = 1,
    *,
    seed: int = 0,
    aoa_sigma: float | None = None,
    aoa_bound: float | None = None,
    tdoa_sigma: float | None = None,
) -> list[tuple[Event, Point]]:
    """Events of a named scenario or a `Scene`, each with its emitter's (x, y). Noise that is given replaces its own."""
    scenes = simulated_scenes(scenario, events, seed, Defaults(aoa_sigma, aoa_bound, tdoa_sigma))
    return [(scene.event, (float(scene.emitter[0]), float(scene.emitter[1]))) for scene in scenes]


def simulated_scenes(scenario: str | Scene, events: int, seed: int, noise: Defaults) -> list[Simulated]:
    check_seed(seed)
    if events < 1:
        raise InputError(f"The number of events is {events}. Give 1 or more.")
    if isinstance(scenario, Scene):
        if noise.aoa_sigma or noise.aoa_bound:
            scenario = replace(scenario, aoa_sigma=noise.aoa_sigma, aoa_bound=noise.aoa_bound)
        scenario = replace(scenario, tdoa_sigma=noise.tdoa_sigma) if noise.tdoa_sigma else scenario
        return [scenario.arrangement.simulate(index, seed) for index in range(events)]
    sigma, bound = (math.radians(angle or 0.0) for angle in (noise.aoa_sigma, noise.aoa_bound))
    return list(scenarios.simulate(scenario, events, seed, sigma, bound, noise.tdoa_sigma))


def _area(bounds: Sequence[float] | None) -> Area | None:
    return None if bounds is None else Area.from_bounds(bounds)
