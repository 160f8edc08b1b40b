"""What outlasts events, from the files that hold it, and what it does to each event."""

import functools
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nlosloc.formats.geo.geodesy import to_metres
from nlosloc.formats.site_file import read_site
from nlosloc.inference.methods import DEFAULT_METHOD, METHODS
from nlosloc.inference.settings import Settings
from nlosloc.models.errors import InputError, warn
from nlosloc.models.observations import Event, Frame
from nlosloc.models.site.corrections import Corrections
from nlosloc.models.site.walls import SiteWalls

if TYPE_CHECKING:
    from nlosloc.formats.maps.outlines import Map


@dataclass(frozen=True)
class Surroundings:
    city: "Map | None" = None
    corrections: Corrections = field(default_factory=Corrections)
    walls: SiteWalls = field(default_factory=SiteWalls)
    _warned: list[str] = field(default_factory=list, init=False, repr=False, compare=False)

    @classmethod
    def of(cls, source: Any, sigma: float | None, site: Any, walls: bool = True) -> "Surroundings":
        """`site` is a site file or a calibration. A map that is given outright takes the place of the site file's."""
        corrections, city = getattr(site, "corrections", Corrections()), None
        learnt = getattr(site, "walls", SiteWalls())
        if isinstance(site, str | os.PathLike):
            listed = read_site(Path(site))
            corrections, learnt = listed.corrections(), listed.walls() if walls else learnt
            source, sigma = listed.map if source is None else source, listed.map_sigma if sigma is None else sigma
        elif site is not None and not hasattr(site, "corrections"):
            raise InputError(f"site cannot be a {type(site).__name__}. Give a site file, or what calibrate gives.")
        if source is not None:
            from nlosloc.formats.maps.reading import read_map

            city = read_map(source, sigma)
        elif sigma is not None:
            raise InputError("The map's sigma is given, and no map. Give --map too.")
        return cls(city, corrections, _for_map(learnt, city))

    @property
    def fingerprint_of_map(self) -> object:
        mapped = self.city and (self.city.digest, self.city.crs, self.city.sigma)
        return (mapped, self.walls) if self.walls.are_any else mapped

    def for_method(self, method: str) -> "Surroundings":
        if (self.city or self.walls) and method != DEFAULT_METHOD and method in METHODS:
            what = "a map. With {} it is" if self.city else "learnt walls. With {} they are"
            warn(f"Only the method {DEFAULT_METHOD} uses {what.format(method)} drawn, and no more.")
        return self

    def mapped(self, event: Event, settings: Settings) -> Settings:
        if not (self.city or self.walls) or event.problem:
            return settings
        from nlosloc.formats.maps.cutting import district_of
        from nlosloc.models.maps.learnt import moved, with_walls

        district = moved(district_of(self.city, event), self.walls.map_shift_m) if self.city else None
        return settings.among(with_walls(district, _in_metres(self.walls, event.frame), event))

    def placed(self, event: Event, settings: Settings) -> tuple[Event, Settings]:
        """The event without its sensors' offsets, and settings with its own district: no worker gets the whole map."""
        if not isinstance(event, Event):
            raise InputError(
                f"locate takes one Event, not a {type(event).__name__}. Loop over what nlosloc.read gives."
            )
        self._check_names(event)
        return self.mapped(event, settings).at_site(event, self.corrections)

    def _check_names(self, event: Event) -> None:
        listed, heard = self.corrections.sensors, event.sensors
        if self._warned or not (listed and heard) or listed.keys() >= set(heard):
            return
        spelled = {name.strip().casefold(): name for name in listed.keys() - heard}
        if near := [name for name in heard if name not in listed and name.strip().casefold() in spelled]:
            own = spelled[near[0].strip().casefold()]
            self._warned.append(
                f"The site file has {own!r}, and the table {near[0]!r}, so it is not applied. Spell them alike."
            )
        elif listed.keys().isdisjoint(heard):
            self._warned.append(
                f"The site file names none of the sensors of event {event.name}: it has {next(iter(listed))!r}, and "
                f"the table {heard[0]!r}. Check that it is this site's."
            )
        for message in self._warned:
            warn(message)


def _for_map(walls: SiteWalls, city: "Map | None") -> SiteWalls:
    if walls.map_checksum and not city:
        warn("The site was learnt with a map, and holds only the walls that it lacks. Give that map too, with --map.")
    elif city and walls.map_checksum not in (None, city.checksum) and any(walls.map_shift_m):
        warn(f"The site's shift is for another map than {city.name}, so it is not applied. Calibrate with this one.")
        return replace(walls, map_shift_m=(0.0, 0.0))
    return walls


@functools.lru_cache(maxsize=16)
def _in_metres(walls: SiteWalls, frame: Frame | None) -> SiteWalls:
    """Those of an event. None of them, if the table has coordinates of another kind."""
    if not walls or not (frame or walls.in_degrees):
        return walls
    if frame and (frame.crs or walls.in_degrees):
        return walls.carried(lambda points: to_metres(frame, points, walls.in_degrees))
    ours, theirs = ("degrees", "metres of its own") if walls.in_degrees else ("metres", "degrees")
    warn(f"The site's walls are in {ours}, and the table in {theirs}, so they are not used. Calibrate on such a table.")
    return SiteWalls()
