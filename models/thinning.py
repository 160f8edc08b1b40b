"""Taking some of many."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

Item = TypeVar("Item")


def evenly(items: Sequence[Item], most: int) -> list[Item]:
    """Up to so many, evenly spaced from the first to the last."""
    return [items[k] for k in np.linspace(0, len(items) - 1, min(len(items), most)).round().astype(int).tolist()]
