"""The functions that the package offers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from nlosloc.em.gossip import Gossip
from nlosloc.fix import Fix
from nlosloc.formats.geo.geodesy import local_area, local_start, on_earth
from nlosloc.formats.tables.cells.words import default_path, default_walls, height_span
from nlosloc.formats.tables.forms.frames import column_length
from nlosloc.formats.tables.headings import recognised
from nlosloc.formats.tables.layout import Defaults
from nlosloc.formats.tables.shapes.renaming import renames_of
from nlosloc.formats.tables.sources import read_events
from nlosloc.inference.methods import DEFAULT_METHOD, estimate
from nlosloc.inference.paper.reduction import reduced
from nlosloc.inference.repeats import pooled
from nlosloc.inference.settings import Sampling, Settings, check_seed, checked_start
from nlosloc.models.area import Area
from nlosloc.models.errors import InputError, UnusableEvent
from nlosloc.models.geometry import Point
from nlosloc.models.observations import SPEED_OF_LIGHT, Event
from nlosloc.models.paper.problem import PaperProblem
from nlosloc.models.scene.priors import Priors
from nlosloc.models.simulation import scenarios
from nlosloc.models.simulation.scenes import Simulated
from nlosloc.models.site import Site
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
    wave_speed: float = SPEED_OF_LIGHT,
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
) -> list[Event]:
    """The events of a file (`-` for standard input), a DataFrame, or a mapping of columns.

    The keywords are the flags of `nlosloc locate`, in degrees and metres. `emitter_height` may be (low, high), and
    `column` a dict from our names to the table's headings. An unusable table raises `InputError`. A bad cell is left
    out, and listed in its event's `dropped`.
    """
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


def locate(
    event: Event,
    method: str = DEFAULT_METHOD,
    *,
    area: Sequence[float] | None = None,
    level: float = 0.9,
    seed: int = 0,
    priors: Priors | None = None,
    gossip: Gossip | None = None,
    sampling: Sampling | None = None,
    start: Sequence[float] | None = None,
    map: Any = None,
    map_sigma: float | None = None,
    site: Any = None,
) -> Fix:
    """Locate one event. `level` is the probability of the region.

    `area` is (x_min, y_min, x_max, y_max) in the table's own coordinates, so longitude comes before latitude.
    So is `start`, the (x, y) from which `em` or `distributed-em` is to begin, in place of its own search.
    `map` is building outlines, as `read_map` takes or gives them, and `site` a site file or a calibration.
    """
    settings = Settings(Site(_area(area)), level, seed, gossip or Gossip(), sampling or Sampling(), priors or Priors())
    settings = replace(settings, start=checked_start(start, method))
    event, settings = Surroundings.of(map, map_sigma, site).for_method(method).placed(event, settings)
    return locate_with(event, method, settings)


def localised(event: Event, settings: Settings) -> tuple[Event, Settings]:
    """With the area and the start in the event's own metres."""
    if event.problem:
        return event, settings
    try:
        settings = settings.within(local_area(event.frame, settings.site.area))
        return event, replace(settings, start=local_start(event.frame, settings.start))
    except UnusableEvent as error:
        return replace(event, problem=str(error)), settings


def locate_with(event: Event, method: str, settings: Settings) -> Fix:
    from nlosloc.inference.slips import with_suggestion  # It loads the compiler, which reading does not need.

    event, settings = localised(event, settings)
    fix = with_suggestion(event, estimate(event, method, settings), settings)
    return Fix(**vars(on_earth(fix, event.frame)), measured=event, settings=settings)


def paper_model(event: Event, *, area: Sequence[float] | None = None) -> "PaperModel":
    """The paper's Pyro model for this event, for `Predictive` and `infer_discrete`. See also `collapsed_model`."""
    from nlosloc.inference.exported import exported_paper_model

    return exported_paper_model(_paper_problem(event, area))


def collapsed_model(events: Event | Sequence[Event], *, area: Sequence[float] | None = None) -> "CollapsedModel":
    """The paper's Pyro model in the form that suits your own NUTS and SVI. Several events get a plate, `events`."""
    from nlosloc.inference.exported import exported_collapsed_model

    listed = [events] if isinstance(events, Event) else list(events)
    if not listed or not all(isinstance(event, Event) for event in listed):
        raise InputError("collapsed_model takes an event, or a list of one or more.")
    return exported_collapsed_model([_paper_problem(event, area) for event in listed], not isinstance(events, Event))


def _paper_problem(event: Event, area: Sequence[float] | None) -> PaperProblem:
    try:
        return PaperProblem.from_event(reduced(event).announced(), local_area(event.frame, _area(area)))
    except UnusableEvent as error:
        raise UnusableEvent(f"event {event.name}: {error}") from None


def scene_model(
    event: Event, *, area: Sequence[float] | None = None, priors: Priors | None = None, map: Any = None
) -> "SceneModel":
    """The Pyro model that defines the method `posterior`. Its enumeration suits up to five rows."""
    from nlosloc.inference.exported import exported_scene_model

    settings = Settings(Site(local_area(event.frame, _area(area))), priors=priors or Priors())
    return exported_scene_model(event, Surroundings.of(map, None, None).mapped(event, settings))


def simulate(
    scenario: str,
    events: int = 1,
    *,
    seed: int = 0,
    aoa_sigma: float | None = None,
    aoa_bound: float | None = None,
    tdoa_sigma: float | None = None,
) -> list[tuple[Event, Point]]:
    """Simulated events, each with its emitter's (x, y). Noise, in degrees and metres, replaces the scenario's."""
    scenes = simulated_scenes(scenario, events, seed, Defaults(aoa_sigma, aoa_bound, tdoa_sigma))
    return [(scene.event, (float(scene.emitter[0]), float(scene.emitter[1]))) for scene in scenes]


def simulated_scenes(scenario: str, events: int, seed: int, noise: Defaults) -> list[Simulated]:
    check_seed(seed)
    if events < 1:
        raise InputError(f"The number of events is {events}. Give 1 or more.")
    sigma, bound = (math.radians(angle or 0.0) for angle in (noise.aoa_sigma, noise.aoa_bound))
    return list(scenarios.simulate(scenario, events, seed, sigma, bound, noise.tdoa_sigma))


def _area(bounds: Sequence[float] | None) -> Area | None:
    return None if bounds is None else Area.from_bounds(bounds)
