"""The reference's rulings on which starts go on, and on when to stop. They spread with the gossip.

Averages are never exact, so nodes that each ruled for themselves could drop different starts, and end with none.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from nlosloc.em.schedule import Schedule
from nlosloc.models.geometry import Floats, Ints
from nlosloc.models.paper.problem import PaperFit

HALVINGS = np.array([1, 3, 6, 11, 22])
"""The iterations at which the field is halved, in units of the schedule's patience."""
WINDOW = 8
"""Iterations over which K is watched."""
SETTLED, LEVEL = 0.003, 0.1
"""The run stops if K moves less than the first over a window of full steps. At the limit, the second will do."""
_HOPELESS, _FIRST_RIVAL = 6.0, 4


Rival = tuple[float, float, float]
"""x, y and K."""


class Record(NamedTuple):
    """What the reference remembers."""

    values: Floats
    """(iterations, starts): its view of K in the last window, for the starts that go on."""
    rivals: tuple[Rival, ...] = ()
    """The starts that were dropped after they had climbed."""
    converged: bool = False


def narrow(
    record: Record, schedule: Schedule, iteration: int, first_count: int, totals: Floats, positions: Floats
) -> tuple[Ints, Record, bool]:
    """Which of the starts go on, the new record, and whether to stop. `totals` is the view of s, t and K."""
    values = np.vstack([record.values, totals[:, -1]])[-WINDOW - 1 :]
    order = np.argsort(-values[-1], kind="stable")
    most = max(first_count, 2 ** len(HALVINGS)) // 2 ** int(np.sum(iteration >= HALVINGS * schedule.patience))
    moved = (
        np.ptp(values, axis=0) / schedule.step_size(iteration) if len(values) > WINDOW else np.full(len(order), np.inf)
    )
    kept: list[int] = []
    for k in order.tolist():
        behind = values[-1, order[0]] - values[-1, k]
        out = iteration >= _FIRST_RIVAL and behind > min(_HOPELESS + 2 * np.ptp(values[-3:, k]), 4 * moved[k])
        twin = iteration > 0 and any(_apart(totals[j], positions[k] - positions[j]) < 0.5 for j in kept)
        if not kept or (len(kept) < most and not out and not twin):
            kept.append(k)
    last = iteration + 1 >= schedule.iterations
    done = last or bool(moved[kept].max() < SETTLED)
    kept = kept[:1] if done else sorted(kept)
    dropped = [k for k in order if k not in kept and iteration >= _FIRST_RIVAL]
    rivals = (
        *record.rivals,
        *((float(positions[k, 0]), float(positions[k, 1]), float(values[-1, k])) for k in dropped),
    )
    return np.array(kept), Record(values[:, kept], rivals, done and bool(moved[kept[0]] < LEVEL)), done


def with_rivals(best: PaperFit, rivals: Iterable[Rival]) -> list[PaperFit]:
    """Best first, from rivals whose K is counted from the best's. Their angles are not known."""
    ranked = sorted(rivals, key=lambda rival: -rival[2])
    return [best, *(PaperFit(np.array([x, y]), np.empty(0), 0, best.log_likelihood + gap) for x, y, gap in ranked)]


def _apart(s: Floats, gap: Floats) -> float:
    """How far s·φ₁ falls over this gap from its peak."""
    return float(-(s[0] * gap[0] ** 2 + s[1] * gap[0] * gap[1] + s[2] * gap[1] ** 2))
