"""What outlasts events, from the files that hold it, and what it does to each event."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nlosloc.formats.site_file import read_site
from nlosloc.inference.methods import DEFAULT_METHOD, METHODS
from nlosloc.inference.settings import Settings
from nlosloc.models.errors import InputError, warn
from nlosloc.models.observations import Event
from nlosloc.models.site.corrections import Corrections

if TYPE_CHECKING:
    from nlosloc.formats.maps.outlines import Map


@dataclass(frozen=True)
class Surroundings:
    city: "Map | None" = None
    corrections: Corrections = field(default_factory=Corrections)
    _warned: list[str] = field(default_factory=list, init=False, repr=False, compare=False)

    @classmethod
    def of(cls, source: Any, sigma: float | None, site: Any) -> "Surroundings":
        """`site` is a site file or a calibration. A map that is given outright takes the place of the site file's."""
        corrections = getattr(site, "corrections", Corrections())
        if isinstance(site, str | os.PathLike):
            listed = read_site(Path(site))
            corrections = listed.corrections()
            source, sigma = listed.map if source is None else source, listed.map_sigma if sigma is None else sigma
        elif site is not None and not hasattr(site, "corrections"):
            raise InputError(f"site cannot be a {type(site).__name__}. Give a site file, or what calibrate gives.")
        if source is None:
            if sigma is not None:
                raise InputError("The map's sigma is given, and no map. Give --map too.")
            return cls(None, corrections)
        from nlosloc.formats.maps.reading import read_map

        return cls(read_map(source, sigma), corrections)

    @property
    def fingerprint_of_map(self) -> object:
        return self.city and (self.city.digest, self.city.crs, self.city.sigma)

    def for_method(self, method: str) -> "Surroundings":
        if self.city and method != DEFAULT_METHOD and method in METHODS:
            warn(f"Only the method {DEFAULT_METHOD} uses a map. With {method} it is drawn, and no more.")
        return self

    def mapped(self, event: Event, settings: Settings) -> Settings:
        if not self.city or event.problem:
            return settings
        from nlosloc.formats.maps.cutting import district_of

        return settings.among(district_of(self.city, event))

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
