"""The flags that say how to read a table of measurements."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Option

from nlosloc.commands.options import AoaBound, AoaSigma, TdoaSigma

if TYPE_CHECKING:
    from nlosloc.models.measurements import Event


@dataclass(frozen=True)
class Reading:
    aoa_sigma: AoaSigma = None
    aoa_bound: AoaBound = None
    tdoa_sigma: TdoaSigma = None
    walls: Annotated[str, Option(metavar="DEGREES", help="Directions of walls, like '0|90' or 20..40.")] = "any"

    def events(self, source: str) -> "Sequence[Event]":
        from nlosloc.library import read

        return read(source, **asdict(self))
