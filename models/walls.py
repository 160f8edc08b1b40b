"""The directions along which a reflecting wall may run."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nlosloc.models.geometry import Floats

_SAME_DIRECTION = 1e-9


@dataclass(frozen=True)
class WallSet:
    """Disjoint spans (start, end) in radians. A single direction has start = end; γ and γ + π are one wall."""

    spans: tuple[tuple[float, float], ...]

    @classmethod
    def of(cls, spans: Iterable[tuple[float, float]]) -> "WallSet":
        """Fold the spans onto a half turn, and merge those that overlap so that no wall counts twice."""
        merged: list[tuple[float, float]] = []
        for start, end in sorted(map(_fold, spans)):
            if merged and start <= merged[-1][1] + _SAME_DIRECTION:
                merged[-1] = (merged[-1][0], max(end, merged[-1][1]))
            else:
                merged.append((start, end))
        while len(merged) > 1 and merged[-1][1] - math.pi >= merged[0][0] - _SAME_DIRECTION:
            _, first_end = merged.pop(0)
            merged[-1] = (merged[-1][0], max(merged[-1][1], first_end + math.pi))
        if any(end - start >= math.pi - _SAME_DIRECTION for start, end in merged):
            return ANY_WALL
        return cls(tuple((start, end if end - start > _SAME_DIRECTION else start) for start, end in merged))

    @property
    def shares(self) -> Floats:
        """Each span's prior probability: ranges by their width, and a single direction as an average range."""
        widths = np.array([end - start for start, end in self.spans])
        widths[widths == 0] = widths[widths > 0].mean() if widths.any() else 1.0
        return np.asarray(widths / widths.sum())

    def cells(self, step: float) -> tuple[Floats, Floats, Floats]:
        """Cut the ranges into cells at most `step` wide. Returns their centres, widths and probabilities."""
        cells = []
        for (start, end), share in zip(self.spans, self.shares, strict=True):
            count = max(1, math.ceil((end - start) / step - _SAME_DIRECTION))
            width = (end - start) / count
            cells += [(start + (k + 0.5) * width, width, share / count) for k in range(count)]
        centres, widths, probabilities = np.array(cells).T
        return centres, widths, probabilities

    def widened(self, margin: float) -> "WallSet":
        return WallSet.of((start - margin, end + margin) for start, end in self.spans)

    def holds(self, walls: Floats) -> NDArray[np.bool_]:
        starts, ends = np.array(self.spans).T
        past_start = (walls[:, None] - starts + _SAME_DIRECTION) % math.pi
        return np.asarray((past_start <= ends - starts + 2 * _SAME_DIRECTION).any(axis=1))

    def width_at(self, wall: float) -> float:
        """The width of the range that holds this direction, or 0."""
        return next((end - start for start, end in self.spans if (wall - start) % math.pi <= end - start), 0.0)


def _fold(span: tuple[float, float]) -> tuple[float, float]:
    start, end = span
    folded = (start + _SAME_DIRECTION) % math.pi - _SAME_DIRECTION
    return folded, folded + (end - start)


ANY_WALL = WallSet(((0.0, math.pi),))
