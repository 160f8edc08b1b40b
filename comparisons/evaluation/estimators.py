"""An estimator of the user's own, as a method."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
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


@dataclass
class OwnMethod:
    """An event on which it raises has failed, and the others go on."""

    name: str
    estimator: Estimator
    level: float
    raised: list[tuple[str, Exception]] = field(default_factory=list)

    def __call__(self, event: Event) -> Estimate:
        try:
            answer = self.estimator(event)
        except Exception as error:
            self.raised.append((event.name, error))
            fix = with_reasons(Estimate(), reason("method-failed", error=f"{type(error).__name__}: {error}"))
        else:
            if isinstance(answer, Estimate):
                return answer
            fix = self._read(answer, event)
        return replace(fix, event=event.name, method=self.name)

    def _read(self, answer: Any, event: Event) -> Estimate:
        try:
            parts = [np.asarray(part, dtype=np.float64) for part in ((np.nan, np.nan) if answer is None else answer)]
            covariance = parts.pop() if parts[-1].ndim == 2 else None
            x, y = np.hstack(parts).tolist()
        except (IndexError, TypeError, ValueError):
            raise InputError(
                f"{self.name} gave {answer!r:.80} for event {event.name}. Return (x, y) in the event's metres, "
                "((x, y), covariance), a Fix, or None."
            ) from None
        if not np.isfinite([x, y]).all():
            return with_reasons(Estimate(), reason("method-failed", error="no position"))
        if covariance is None:
            return Estimate(x_m=x, y_m=y)
        if covariance.shape != (2, 2):
            raise InputError(f"{self.name} gave a covariance of the shape {covariance.shape}. Return 2 × 2, in m².")
        covariance = (covariance + covariance.T) / 2
        if not (np.isfinite(covariance).all() and np.linalg.eigvalsh(covariance)[0] > 0):
            warn(f"{self.name} gave a covariance that is not positive definite. Such events have no region.")
            return Estimate(x_m=x, y_m=y)
        return with_ellipse(Estimate(x_m=x, y_m=y, cov_m2=covariance), self.level)

    def report(self, events: int) -> None:
        """After so many events. One that raised on all of them is at fault itself, and its traceback helps most."""
        if self.raised:
            name, first = self.raised[0]
            if len(self.raised) == events:
                raise first
            warn(
                f"{self.name} raised on {len(self.raised)} of {events} events, which count as failed. {name}: {first!r}"
            )
