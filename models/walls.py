"""The directions along which a reflecting wall may run, and how likely each is."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from nlosloc.models.geometry import Floats

Span = tuple[float, float]
_SAME_DIRECTION = 1e-9
_NO_WIDTH = 1e-12
"""The share of a range that a single direction within it has."""


@dataclass(frozen=True)
class WallSet:
    """Spans (start, end) in radians, whose ranges do not overlap. A single direction has start = end.

    γ and γ + π are one wall.
    """

    spans: tuple[Span, ...]
    weights: tuple[float, ...] = field(default=(), repr=False)
    """The paper's p(γ) of each span, if it is given. Stored runs know a set by its repr."""

    @classmethod
    def of(cls, spans: Iterable[Span], weights: Sequence[float] = ()) -> "WallSet":
        """Fold the spans onto a half turn. Those that overlap merge, or with `weights` add up where they do."""
        if weights:
            return _weighted(list(map(_fold, spans)), weights)
        merged: list[Span] = []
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
        """Each span's probability. With no weights, ranges go by their width, and a single direction as their mean."""
        if self.weights:
            return np.divide(self.weights, sum(self.weights))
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

    def shares_in(self, centres: Floats, widths: Floats) -> Floats:
        """The probability of each of these cells, none of which straddles the end of a span."""
        found = np.zeros(len(centres))
        for (start, end), share in zip(self.spans, self.shares, strict=True):
            part = np.maximum(widths / (end - start), _NO_WIDTH) if end > start else widths == 0
            found += share * part * _holds((start, end), centres)
        return found

    def widened(self, margin: float) -> "WallSet":
        return WallSet.of(((start - margin, end + margin) for start, end in self.spans), self.weights)

    def turned(self, angle: float) -> "WallSet":
        return WallSet.of(((start + angle, end + angle) for start, end in self.spans), self.weights)

    def holds(self, walls: Floats) -> NDArray[np.bool_]:
        return np.asarray(np.any([_holds(span, walls) for span in self.spans], axis=0))

    def width_at(self, wall: float) -> float:
        """The width of the narrowest span that holds this direction, or 0."""
        return min((end - start for start, end in self.spans if (wall - start) % math.pi <= end - start), default=0.0)

    def text(self, degrees: Callable[[float], str]) -> str:
        """As a table has it, with `degrees` to write each angle."""
        items = ("..".join(dict.fromkeys(map(degrees, span))) for span in self.spans)
        weights = (f"*{weight:.12g}" for weight in self.weights)
        return "|".join(item + weight for item, weight in itertools.zip_longest(items, weights, fillvalue=""))


def common_cells(spans: Iterable[Span]) -> tuple[Floats, Floats]:
    """The centres and widths of a half turn that is cut at every end of these, and then of their single directions."""
    rounded = [(round(start % math.pi, 10), round(end % math.pi, 10), start == end) for start, end in spans]
    ends = sorted({end for *pair, _ in rounded for end in pair})
    ranges = [((a + b) / 2, b - a) for a, b in itertools.pairwise([*ends, ends[0] + math.pi]) if b - a > 1e-8]
    centres, widths = np.array(ranges + sorted({(start, 0.0) for start, _, single in rounded if single})).T
    return centres, widths


def _holds(span: Span, walls: Floats) -> NDArray[np.bool_]:
    return np.asarray((walls - span[0] + _SAME_DIRECTION) % math.pi <= span[1] - span[0] + 2 * _SAME_DIRECTION)


def _weighted(spans: list[Span], weights: Sequence[float]) -> WallSet:
    spans = [(start, min(end, start + math.pi) if end - start > _SAME_DIRECTION else start) for start, end in spans]
    centres, widths = common_cells(spans)
    # A single direction keeps only its own weight, and none of a range about it.
    shares = sum(
        weight * WallSet((span,)).shares_in(centres, widths) * ((widths > 0) == (span[1] > span[0]))
        for span, weight in zip(spans, weights, strict=True)
    )
    cells = zip(centres.tolist(), widths.tolist(), np.asarray(shares).tolist(), strict=True)
    kept = [(_fold((centre - width / 2, centre + width / 2)), share) for centre, width, share in cells if share]
    kept.sort(key=lambda cell: sum(cell[0]))
    return WallSet(*map(tuple, zip(*kept, strict=True))) if len(kept) > 1 else WallSet.of([kept[0][0]])


def _fold(span: Span) -> Span:
    start, end = span
    folded = (start + _SAME_DIRECTION) % math.pi - _SAME_DIRECTION
    return folded, folded + (end - start)


ANY_WALL = WallSet(((0.0, math.pi),))
