"""An estimator of the user's own, as a method."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from nlosloc.inference.credible import with_ellipse
from nlosloc.inference.methods import check_method
from nlosloc.models.errors import InputError, warn
from nlosloc.models.fix import Estimate
from nlosloc.models.observations import Event
from nlosloc.models.reasons import reason, with_reasons

Estimator = Callable[[Event], Any]
Methods = dict[str, str | Estimator]


def named(methods: Any) -> Methods:
    """From a mapping, a list or a single one. A function with no name given goes by its own."""
    if not isinstance(methods, Mapping):
        listed = list(methods) if isinstance(methods, list | tuple | set) else [methods]
        methods = {each if isinstance(each, str) else getattr(each, "__name__", "yours"): each for each in listed}
        if len(methods) < len(listed):
            raise InputError("Two methods have one name. Give a dict, like {'first': f, 'second': g}.")
    if not methods:
        raise InputError("There are no methods. Give one or more, like ['posterior', 'em'].")
    for name, method in methods.items():
        if isinstance(method, str):
            check_method(method)
        elif not callable(method):
            raise InputError(f"The method {name!r} is a {type(method).__name__}. Give a method's name, or a function.")
    return {str(name): method for name, method in methods.items()}


def own_fixes(name: str, estimator: Estimator, events: Sequence[Event], level: float) -> Iterator[Estimate]:
    """An event on which it raises has failed, and the others go on. If it raises on all, its traceback helps most."""
    raised = []
    for event in events:
        try:
            answer = estimator(event)
        except Exception as error:
            raised.append((event.name, error))
            fix = with_reasons(Estimate(), reason("method-failed", error=f"{type(error).__name__}: {error}"))
        else:
            fix = answer if isinstance(answer, Estimate) else _read(name, answer, event, level)
        yield fix
    if raised:
        where, first = raised[0]
        if len(raised) == len(events):
            raise first
        warn(f"{name} raised on {len(raised)} of {len(events)} events, which count as failed. {where}: {first!r}")


def _read(name: str, answer: Any, event: Event, level: float) -> Estimate:
    try:
        parts = [np.asarray(part, dtype=np.float64) for part in ((np.nan, np.nan) if answer is None else answer)]
        covariance = parts.pop() if parts[-1].ndim == 2 else None
        x, y = np.hstack(parts).tolist()
    except (IndexError, TypeError, ValueError):
        raise InputError(
            f"{name} gave {answer!r:.80} for event {event.name}. Return (x, y) in the event's metres, "
            "((x, y), covariance), a Fix, or None."
        ) from None
    if not np.isfinite([x, y]).all():
        return with_reasons(Estimate(), reason("method-failed", error="no position"))
    if covariance is None:
        return Estimate(x_m=x, y_m=y)
    if covariance.shape != (2, 2):
        raise InputError(f"{name} gave a covariance of the shape {covariance.shape}. Return 2 × 2, in m².")
    covariance = (covariance + covariance.T) / 2
    if not (np.isfinite(covariance).all() and np.linalg.eigvalsh(covariance)[0] > 0):
        warn(f"{name} gave a covariance that is not positive definite. Such events have no region.")
        return Estimate(x_m=x, y_m=y)
    return with_ellipse(Estimate(x_m=x, y_m=y, cov_m2=covariance), level)
