"""What a table of comparisons says of EM, in words."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import binom

from nlosloc.comparisons.evaluation.intervals import Record
from nlosloc.inference.paper.ellipse import LEAST_MASS, LEVEL
from nlosloc.models.errors import listed

SAME_K, LARGEST_SHIFT, LARGEST_SPREAD = 0.5, 0.25, 0.2
_EXACT_FOR = (
    "That posterior is exact for the paper's model, whose prior is flat in each angle of arrival. Real walls are not "
    "placed so, and its regions may hold the truth less often than they say. Measure that with nlosloc compare."
)
_UNLIKELY = 0.01
"""A check fails if a sound method would miss as often in fewer runs than this."""


class Check(NamedTuple):
    subject: str
    columns: tuple[str, ...]
    """It counts the events that have all of these."""
    holds: Callable[[Record], bool]
    usual: float
    """The share of events on which a sound method passes."""
    claim: str
    meaning: str
    """Of a failure."""


def nuts_agrees(row: Record) -> bool:
    return bool(row["nuts_shift"] <= LARGEST_SHIFT and abs(row["nuts_spread"] - 1) <= LARGEST_SPREAD)


def _against_posterior(title: str, name: str, meaning: str) -> Check:
    column, claim = f"{name}_level", f"its answer lies in the {LEVEL:.0%} region"
    return Check(f"{title} against the posterior", (column,), lambda row: row[column] <= LEVEL, 0.85, claim, meaning)


CHECKS = (
    Check(
        "EM's arithmetic",
        ("em_k", "em_k_by_pyro"),
        lambda row: abs(row["em_k"] - row["em_k_by_pyro"]) <= 1e-4 * (1 + abs(row["em_k"])),
        1.0,
        "its K is the Pyro model's at the same point",
        "EM is not computing the model's likelihood.",
    ),
    Check(
        "EM against MAP",
        ("em_k", "map_k"),
        lambda row: row["em_k"] > row["map_k"] - SAME_K,
        0.95,
        f"its K is within {SAME_K} of MAP's, or better,",
        "EM stops short, or at a lesser optimum.",
    ),
    Check(
        "Distributed against centralized EM",
        ("em_k", "distributed_em_k"),
        lambda row: row["distributed_em_k"] > row["em_k"] - SAME_K,
        0.9,
        f"its K is within {SAME_K}, or better,",
        "The nodes miss optima that a centre finds. Prefer em on such events.",
    ),
    _against_posterior("EM", "em", "K's peak is not where the probability is. Prefer quadrature on such events."),
    Check(
        "NUTS against quadrature",
        ("nuts_shift",),
        lambda row: nuts_agrees(row) and row["nuts_status"] != "not-converged",
        0.95,
        f"it converged, with its mean within {LARGEST_SHIFT} deviations and its spread within {LARGEST_SPREAD:.0%},",
        "One of the two is wrong, so the posterior's figures are in doubt.",
    ),
)


class Verdict(NamedTuple):
    passed: bool
    text: str


def is_usable(row: Record) -> bool:
    """Where the model does not fit, its posterior is no yardstick. The quadrature judges that, since EM is on trial."""
    return row["quadrature_status"] not in ("invalid", "inconsistent")


def judge(rows: Sequence[Record], own: Sequence[str] = ()) -> Verdict:
    """`own` names the user's estimators."""
    usable, lines, failed = [row for row in rows if is_usable(row)], [], []
    for check in (*CHECKS, *(_against_posterior(name, name, "It is not where the probability is.") for name in own)):
        ran = [row for row in usable if all(key in row for key in check.columns)]
        # A method that gave no answer where the model fits has missed.
        lost = sum(
            row.get(key.rsplit("_", 1)[0] + "_status") == "invalid" for row in usable for key in check.columns[-1:]
        )
        if not (count := len(ran) + lost):
            lines.append(f"- {check.subject}: not run.")
            continue
        hits = sum(map(check.holds, ran))
        failed += [check.subject] * (fails := bool(binom.cdf(hits, count, check.usual) < _UNLIKELY))
        lines.append(f"- {check.subject}: {check.claim} in {hits} of {count}.{f' FAILED. {check.meaning}' * fails}")
    for title, column in {"EM": "ellipse_mass", **{name: f"{name}_ellipse_mass" for name in own}}.items():
        if masses := [row[column] for row in usable if column in row]:
            lines.append(
                f"- {title}'s {LEVEL:.0%} ellipse holds a median {np.median(masses):.0%} of the posterior, and under "
                f"half in {sum(mass < LEAST_MASS for mass in masses)} of {len(masses)}."
            )
    lines += [_EXACT_FOR] * bool(usable)
    return Verdict(bool(usable) and not failed, "\n".join([_headline(len(usable), failed), *lines, *_notes(rows)]))


def _headline(count: int, failed: Sequence[str]) -> str:
    events = f"{count} event{'s' * (count != 1)}"
    if not count:
        return "Nothing was validated: the paper's model fits none of these events."
    if failed:
        return f"Validation FAILED on {events}: {'; '.join(failed)}."
    return f"Validation passed on {events}.{' So few can show only gross faults.' * (count < 20)}"


def _notes(rows: Sequence[Record]) -> list[str]:
    notes = []
    for method in ("map", "nuts"):
        if 0 < len(names := [str(row["event"]) for row in rows if f"{method}_status" in row]) < len(rows):
            notes.append(f"{method} ran on a sample of {len(names)}, evenly spaced: {listed(names, 10)}.")
    if left_out := [row for row in rows if not is_usable(row)]:
        names, first = [str(row["event"]) for row in left_out], left_out[0].get("message", "")
        notes.append(f"Left out, as unusable or unfit for the paper's model: {listed(names, 10)}. {first}".rstrip())
    return notes
