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
from nlosloc.models.site import Corrections

if TYPE_CHECKING:
    from nlosloc.formats.maps.outlines import Map


@dataclass(frozen=True)
class Surroundings:
    city: "Map | None" = None
    corrections: Corrections = field(default_factory=Corrections)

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
        return self.corrections.of(event), self.mapped(event, settings)
