"""Learning the sensors' offsets and noise from events."""

import functools
import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from nlosloc.formats.geo.geodesy import local_area
from nlosloc.formats.site_file import LEARNT, parse_site
from nlosloc.formats.tables.known import Known
from nlosloc.formats.writers.fixes import printable
from nlosloc.formats.writers.output import replacing
from nlosloc.formats.writers.site_file import site_text
from nlosloc.inference.calibration.evidence import Witness
from nlosloc.inference.calibration.findings import Finding, findings
from nlosloc.inference.calibration.fit import Fit, Mapper, fit
from nlosloc.inference.settings import Settings
from nlosloc.models.area import Area
from nlosloc.models.errors import InputError, warn
from nlosloc.models.observations import Event
from nlosloc.models.offsets import Unknowns
from nlosloc.models.scene.priors import Priors
from nlosloc.models.site import Corrections, Site
from nlosloc.siting import Surroundings
from nlosloc.workers import ordered_map

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

    from nlosloc.models.scene.calibration_model import CalibrationModel

_WORDS = {"aoa": ("compass", "°"), "arrival": ("clock", " m"), "range": ("range", " m")}


@dataclass(frozen=True, eq=False)
class Calibration:
    """What `calibrate` learnt. Give it, or the file that `save` writes, as `site=`."""

    _fit: Fit = field(repr=False)
    _witnesses: Sequence[Witness] = field(repr=False)

    @functools.cached_property
    def _findings(self) -> list[Finding]:
        return findings(self._fit)

    def _text(self, base: Path | None, folder: Path) -> str:
        return site_text({(each.sensor, each.kind): (each.offset, each.noise) for each in self._findings}, base, folder)

    @functools.cached_property
    def corrections(self) -> Corrections:
        return parse_site(self._text(None, Path()), Path()).corrections()

    def save(self, path: str | os.PathLike[str], base: str | os.PathLike[str] | None = None) -> None:
        """Write the site file. It keeps all else that `path` holds, or if there is no such file, what `base` does."""
        target, other = Path(path), Path(base) if base else None
        text = self._text(target if target.is_file() and target.stat().st_size else other, target.parent)
        with replacing(target) as draft:
            draft.write_text(text, encoding="utf-8")

    def table(self) -> "pandas.DataFrame":
        """A row for each sensor and kind of reading, in degrees and metres. `low` to `high` is the 90% interval."""
        import pandas

        return pandas.DataFrame(
            {"sensor": each.sensor, "kind": _WORDS[each.kind][0]}
            | {name: value / unit for name, value in zip(("offset", "low", "high"), each[2:5], strict=True)}
            | {"told": each.told, "stated_noise": each.stated / unit, "noise": each.factor * each.stated / unit}
            for each in self._findings
            for unit in [LEARNT[each.kind].unit]
        )

    def __str__(self) -> str:
        lines = [f"{'sensor':<12} {'':<8} {'offset':>14} {'90% interval':>26} {'noise':>9} {'stated':>9}"]
        for each in self._findings:
            (word, mark), unit = _WORDS[each.kind], LEARNT[each.kind].unit
            offset, span = f"{each.median / unit:+z.2f}{mark}", f"{each.low / unit:+z.2f} to {each.high / unit:+z.2f}"
            remark = "cannot tell" if not each.told else "" if each.offset and each.offset.value else "left alone"
            offset, span = (offset, span) if each.offset else ("-", "-")
            name, remark = (printable(each.sensor), remark) if each.sensor is not None else ("(any other)", "")
            noises = (f"{scale * each.stated / unit:.3g}{mark}" for scale in (each.factor, 1))
            lines.append(
                f"{name:<12} {word:<8} {offset:>14} {span:>26} {next(noises):>9} {next(noises):>9}  {remark}".rstrip()
            )
        lines.append(
            f"From {self._fit.events} of {len(self._witnesses)} events. Angles read too far anticlockwise, times late."
        )
        if any(each.kind == "arrival" and each.offset for each in self._findings):
            lines.append("A delay that all the clocks share cannot be seen, and moves no fix.")
        if any(each.sensor is not None and not each.told for each in self._findings):
            lines.append("To tell more: emitters at more places, in plain view of those sensors, or some --known ones.")
        return "\n".join(lines)

    def to_arviz(self) -> Any:
        """Draws of each offset, named as in the site file, and of each noise factor, along `sensor`."""
        from nlosloc.inference.arviz_bridge import to_arviz

        unknowns, posterior = self._fit.unknowns, {}
        names = list(dict.fromkeys(name for name, _ in unknowns.keys))
        for kind, keys in LEARNT.items():
            if len(own := unknowns.of_kind(kind)):
                drawn = {keys.offset: self._fit.offsets / keys.unit, keys.factor: self._fit.factors}
                for name, values in drawn.items():
                    posterior[name] = np.full((1, len(values), len(names)), math.nan)
                    posterior[name][0][:, [names.index(unknowns.keys[k][0]) for k in own]] = values[:, own]
        return to_arviz({"posterior": posterior}, [printable(name or "(any other)") for name in names])

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """The direct paths' residuals, before and after."""
        from nlosloc.comparisons.plots.calibration import draw_residuals

        if figure is None:
            import matplotlib.pyplot as plt

            figure = plt.figure(layout="constrained")
        draw_residuals(figure, self._fit)
        return figure

    def model(self) -> "CalibrationModel":
        """The Pyro model that defines it, which begins at this result."""
        from nlosloc.inference.exported import exported_calibration_model

        return exported_calibration_model(self._fit, list(self._witnesses), self.corrections)


def calibrate(
    events: Iterable[Event],
    *,
    known: Any = None,
    area: Sequence[float] | None = None,
    seed: int = 0,
    priors: Priors | None = None,
    map: Any = None,
    map_sigma: float | None = None,
    workers: int = 1,
) -> Calibration:
    """Learn each sensor's compass offset, clock delay, range offset and real noise.

    `known` is a file, a DataFrame or a dict of columns, with `event` and its emitter's position.
    """
    listed = [events] if isinstance(events, Event) else list(events)
    if not all(isinstance(event, Event) for event in listed):
        raise InputError("calibrate takes events, as nlosloc.read gives them. nlosloc.simulate gives (event, truth).")
    settings = Settings(Site(None if area is None else Area.from_bounds(area)), seed=seed, priors=priors or Priors())
    around = Surroundings.of(map, map_sigma, None)
    return calibrated(listed, known, settings, around, functools.partial(ordered_map, workers=workers))


def calibrated(
    events: Sequence[Event], known: Any, settings: Settings, around: Surroundings, mapper: Mapper
) -> Calibration:
    places, usable, names = None if known is None else Known(known), [], set()
    for index, event in enumerate(events):
        names.add(event.name)
        if event.problem:
            warn(f"event {event.name} is left out: {event.problem}")
        else:
            usable.append(index)
    if not usable:
        raise InputError("There is no event to calibrate with. Give some that locate can read.")
    if places and not places.places.keys() & names:
        raise InputError(f"{places.source} names none of the events. Check its column event.")
    witnesses = _Witnesses(events, usable, places, settings, around)
    found = fit(
        witnesses,
        Unknowns.of((each.event for each in witnesses), places.places if places else ()),
        settings.seed,
        mapper,
    )
    if not found.settled:
        warn("The calibration was still moving in its last round. Its intervals may be too narrow: give more events.")
    return Calibration(found, witnesses)


@dataclass(frozen=True)
class _Witnesses(Sequence[Witness]):
    """Each is built when it is asked for, as the events may be."""

    events: Sequence[Event]
    usable: list[int]
    known: Known | None
    settings: Settings
    around: Surroundings

    def __len__(self) -> int:
        return len(self.usable)

    @overload
    def __getitem__(self, index: int) -> Witness: ...
    @overload
    def __getitem__(self, index: slice) -> list[Witness]: ...
    def __getitem__(self, index: int | slice) -> Witness | list[Witness]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        event = replace(self.events[self.usable[index]], written=None)
        place, height = self.known.of(event) if self.known else (None, None)
        if height is not None and any(row.z is not None for row in event.measurements):
            event = replace(event, emitter_height=(height, height))
        settings = self.settings.within(local_area(event.frame, self.settings.site.area))
        return Witness(event, self.around.mapped(event, settings), place)
