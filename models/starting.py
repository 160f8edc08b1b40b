"""What a Pyro model offers to those who run their own inference on it."""

import functools
import numbers
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import torch
from numpy.typing import ArrayLike
from pyro.infer.autoguide import init_to_median

from nlosloc.models.errors import InputError
from nlosloc.models.geometry import Floats, Point
from nlosloc.models.observations import Event

Starts = Callable[[], Mapping[str, ArrayLike]]
"""Values by site. They take a search to find, so they are asked for only when needed."""


class Started:
    draw: Callable[[int, int], list[tuple[Event, Floats]]] | None = None
    settings: Any = None
    """For a model of one event: how its prior is drawn from, and what a method needs to share that prior."""

    def __init__(self, starts: Starts | None) -> None:
        self._starts = starts

    @functools.cached_property
    def initial_values(self) -> dict[str, torch.Tensor]:
        """A likely value for each of the main continuous sites."""
        found = self._starts() if self._starts else {}
        return {name: torch.tensor(value, dtype=torch.float64) for name, value in found.items()}

    def draw_events(self, n: int, *, seed: int = 0) -> list[tuple[Event, Point]]:
        """(event, truth) pairs from the model's own prior, with its event's sensors, noise and walls."""
        if self.draw is None:
            raise InputError("Events are drawn from the model of one event, and this is of several. Make one of one.")
        if not (isinstance(n, numbers.Integral) and isinstance(seed, numbers.Integral) and n > 0 <= seed < 2**63):
            raise InputError(f"{n!r} events cannot be drawn with the seed {seed!r}. Give whole numbers, from 1 and 0.")
        drawn = enumerate(self.draw(int(n), int(seed)))
        return [(replace(event, name=f"e{k:03d}"), (float(x), float(y))) for k, (event, (x, y)) in drawn]

    def init(self, site: Any = None) -> Any:
        """An `init_strategy` for NUTS, and an `init_loc_fn` for an autoguide. Other sites start at their median."""
        if site is None:
            return self.init
        value = self.initial_values.get(site["name"])
        return init_to_median(site) if value is None else value.expand(site["fn"].shape()).clone()

    @staticmethod
    def enumerated(site: Any) -> bool:
        """For `poutine.block(model, hide_fn=model.enumerated)`: an autoguide must not see what is summed out."""
        return bool(site["type"] == "sample" and site["infer"].get("enumerate"))
