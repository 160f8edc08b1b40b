"""Learning what lasts at a site from its events."""

import contextlib
import functools
import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from nlosloc.comparisons.calibration_table import QUANTITIES, calibration_text
from nlosloc.emitters.fixed import as_events
from nlosloc.formats.geo.geodesy import carried, to_lon_lat
from nlosloc.formats.geo.outline import site_of
from nlosloc.formats.maps.learnt_walls import parse_walls, path_beside, walls_text
from nlosloc.formats.site_file import LEARNT, OFFSETS, parse_site
from nlosloc.formats.tables.known import Known
from nlosloc.formats.writers.fixes import printable
from nlosloc.formats.writers.output import is_stream, replacing
from nlosloc.formats.writers.site_file import naming_walls, site_text
from nlosloc.inference.settings import Settings
from nlosloc.inference.site.findings import Finding, SiteDraws, drawn, findings
from nlosloc.inference.site.learning import Learnt, learn
from nlosloc.inference.site.rounds import Mapper
from nlosloc.models.emitters import checked_count
from nlosloc.models.errors import InputError, warn
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import Event
from nlosloc.models.parameters import Priors
from nlosloc.models.site.corrections import Corrections
from nlosloc.models.site.walls import SiteWalls
from nlosloc.running.dataset import dataset_of, may_hop
from nlosloc.running.workers import ordered_map
from nlosloc.siting import Surroundings

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from nlosloc.formats.maps.outlines import Map
    from nlosloc.models.site.pyro_model import SiteModel

_SKY_WAVES = (
    "At that frequency and distance the paths may be sky waves, whose delay would pass for the clocks'. If they are "
    "ground waves, give --path los; or leave out the times, to calibrate the compasses."
)


@dataclass(frozen=True, eq=False)
class Calibration:
    """What `calibrate` learnt. Give it, or the file that `save` writes, as `site=`."""

    _learnt: Learnt = field(repr=False)
    _events: int = field(repr=False)
    _city: "Map | None" = field(default=None, repr=False)

    @functools.cached_property
    def _draws(self) -> SiteDraws:
        return drawn(self._learnt.fit, self._learnt.dataset[0].settings.seed)

    @functools.cached_property
    def _findings(self) -> list[Finding]:
        return findings(self._learnt.fit, self._draws.values, self._learnt.corrections)

    def _text(self, base: Path | None, folder: Path) -> str:
        return site_text(self._learnt.corrections, self._learnt.fit.unknowns.channels, base, folder)

    @functools.cached_property
    def corrections(self) -> Corrections:
        return parse_site(self._text(None, Path()), Path()).corrections()

    @functools.cached_property
    def walls(self) -> SiteWalls:
        """Each has `start`, `end`, `sigma_m`, `sigma_deg`, `height_m` and `places`. Degrees are (lon, lat)."""
        walls, frame = self._learnt.walls, self._learnt.dataset[0].event.frame
        walls = walls.carried(functools.partial(to_lon_lat, frame), in_degrees=True) if frame else walls
        checksum = self._city.checksum if self._city and walls.are_any and self._learnt.has_map else None
        east, north = (round(each, 3) for each in walls.map_shift_m)
        listed = parse_walls(walls_text(walls), "The walls")
        return replace(walls, listed=listed, map_checksum=checksum, map_shift_m=(east, north))

    def save(self, path: str | os.PathLike[str], base: str | os.PathLike[str] | None = None) -> list[Path]:
        """Write the site file, and beside it any walls. Returns their paths.

        It keeps all else that `path` holds, or if there is no such file, what `base` does.
        """
        target, other, walls = Path(path), Path(base) if base else None, self.walls
        texts = {target: self._text(target if target.is_file() and target.stat().st_size else other, target.parent)}
        if walls and is_stream(target):
            warn(f"The walls are not saved, since nothing can lie beside {target}. Give the name of a file.")
            walls = SiteWalls()
        beside = path_beside(target, [Path(self._city.name)] if self._city else [])
        if walls.are_any or self._learnt.why_no_walls == "not-asked":
            texts[target] = naming_walls(texts[target], walls, beside.name)
        elif parse_site(texts[target], target).walls_file:
            warn(f"{target} keeps the walls that it had, since these events show none. To drop them, give --no-walls.")
        texts |= {beside: walls_text(walls)} if walls else {}
        with contextlib.ExitStack() as stack:
            for file, text in texts.items():
                stack.enter_context(replacing(file)).write_text(text, encoding="utf-8")
        return list(texts)

    def table(self) -> "pandas.DataFrame":
        """A row for each sensor and kind of reading, and for all else that the events show, in the printed units.

        `low` to `high` is the 90% interval.
        """
        import pandas

        return pandas.DataFrame(
            {"sensor": each.key.sensor, "kind": word}
            | {name: value / unit for name, value in zip(("offset", "low", "high"), each[1:4], strict=True)}
            | {"told": each.identified, "stated_noise": each.stated / unit, "noise": each.factor * each.stated / unit}
            | {"applied": each.applied}
            for each in self._findings
            for word, _, unit in [QUANTITIES[each.key.term]]
        )

    def __str__(self) -> str:
        return calibration_text(self._learnt, self._findings, self._events)

    def to_arviz(self) -> Any:
        """Draws of each row of the table, named as in the site file, and of each noise factor, along `sensor`.

        Along `wall` are `wall_shift_m`, away from the side that hears it, and `wall_turn_deg`, anticlockwise.
        """
        from nlosloc.inference.arviz_bridge import to_arviz

        unknowns, (values, factors, moves), posterior = self._learnt.fit.unknowns, self._draws, dict[str, Floats]()
        names = list(dict.fromkeys(name for name, _ in unknowns.channels))
        for key in (each.key for each in self._findings):
            k = unknowns.index[key]
            if key.term not in OFFSETS:
                posterior["stretch" if key.term == "stretch" else "shared_range_offset_m"] = values[None, :, k]
                continue
            own = {OFFSETS[key.term][0]: values[:, k] / OFFSETS[key.term][2]}
            for name, each in (own | ({LEARNT[key.term].factor: factors[:, k]} if key.term in LEARNT else {})).items():
                by_sensor = posterior.setdefault(name, np.full((1, len(each), len(names)), math.nan))
                by_sensor[0, :, names.index(key.sensor)] = each
        if self.walls:
            posterior |= {"wall_shift_m": moves[None, ..., 0], "wall_turn_deg": np.degrees(moves[None, ..., 1])}
        sensors = [printable(name or "(any other)") for name in names]
        return to_arviz({"posterior": posterior}, sensors, walls=self.walls.names)

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Any walls by their doubt, and the sensors' residuals before and after."""
        from nlosloc.comparisons.plots.calibration import draw_calibration

        if figure is None:
            import matplotlib.pyplot as plt

            figure = plt.figure(layout="constrained")
        draw_calibration(figure, self._learnt)
        return figure

    def plot_walls(self, ax: "Axes | None" = None) -> "Axes":
        """The walls by their doubt, with the sensors and the events that showed them."""
        from nlosloc.comparisons.plots.calibration import draw_site

        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.figure(layout="constrained").add_subplot()
        draw_site(ax, self._learnt)
        return ax

    def model(self) -> "SiteModel":
        """The Pyro model that defines it, with the unknowns of the table. It begins at this result."""
        from nlosloc.inference.exported import exported_site_model

        return exported_site_model(self._learnt)


def calibrate(
    events: Iterable[Event],
    *,
    known: Any = None,
    area: Any = None,
    seed: int = 0,
    priors: Priors | None = None,
    map: Any = None,
    map_sigma: float | None = None,
    workers: int = 1,
    walls: bool = True,
    emitters: int | str | None = None,
) -> Calibration:
    """Learn the walls, the sensors' offsets, places, drifts and real noise, the wave speed, and the site's own priors.

    `known` is a file, a DataFrame or a dict of columns, with `event` and its emitter's position. With `emitters`,
    "auto" or their number, loose rows of fixed emitters are first shared out among them.
    """
    count = checked_count(emitters)
    listed = [events] if isinstance(events, Event) else list(events)
    if not all(isinstance(event, Event) for event in listed):
        raise InputError("calibrate takes events, as nlosloc.read gives them. nlosloc.simulate gives (event, truth).")
    settings = Settings(site_of(area), seed=seed, priors=priors or Priors())
    around = Surroundings.of(map, map_sigma, None)
    return calibrated(
        as_events(listed, count, settings) if count else listed,
        None if known is None else Known(known),
        settings,
        around,
        functools.partial(ordered_map, workers=workers),
        walls,
    )


def calibrated(
    events: Sequence[Event], places: Known | None, settings: Settings, around: Surroundings, mapper: Mapper, walls: bool
) -> Calibration:
    names, indices, hopping = set(), [], 0
    for index, event in enumerate(events):
        names.add(event.name)
        if event.problem:
            warn(f"event {event.name} is left out: {event.problem}")
        elif may_hop(event, settings):
            hopping += 1
        else:
            indices.append(index)
    if not indices:
        raise InputError(
            f"There is no event to calibrate with. {_SKY_WAVES if hopping else 'Give some that locate can read.'}"
        )
    if hopping:
        warn(f"{hopping} event(s) are left out. {_SKY_WAVES}")
    if places and not places.places.keys() & names:
        raise InputError(f"{places.source} names none of the events. Check its column event.")
    if places and (others := sorted(places.places.keys() - names)):
        warn(f"{places.source}: {len(others)} of its events, like {others[0]}, are not in the table and are not used.")
    learnt = learn(dataset_of(events, indices, settings, around, places), settings.seed, carried, mapper, walls)
    if places and learnt.misfits:
        warn(
            f"{places.source}: {len(learnt.misfits)} known place(s) do not fit their events, and are not used: "
            f"{', '.join(learnt.misfits[:5])}. Check their names, their units and the order of their axes."
        )
    if not learnt.fit.settled:
        warn("The calibration was still moving in its last round. Its intervals may be too narrow: give more events.")
    return Calibration(learnt, len(indices), around.city)
