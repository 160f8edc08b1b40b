"""What a Pyro model offers to those who run their own inference on it."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import torch
from numpy.typing import ArrayLike
from pyro.infer.autoguide import init_to_median

Starts = Callable[[], Mapping[str, ArrayLike]]
"""Values by site. They take a search to find, so they are asked for only when needed."""


class Started:
    def __init__(self, starts: Starts | None) -> None:
        self._starts = starts

    @functools.cached_property
    def initial_values(self) -> dict[str, torch.Tensor]:
        """A likely value for each of the main continuous sites."""
        found = self._starts() if self._starts else {}
        return {name: torch.tensor(value, dtype=torch.float64) for name, value in found.items()}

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
