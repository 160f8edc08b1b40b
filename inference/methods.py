"""From a method's name to its function. A method's module is imported on use, since torch takes seconds."""

import importlib
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from nlosloc.inference.impossible import impossibility
from nlosloc.inference.paper.reduction import on_a_plane
from nlosloc.inference.settings import Settings
from nlosloc.models.errors import InputError, UnusableEvent
from nlosloc.models.fix import Estimate, Located, Reason
from nlosloc.models.observations import Event
from nlosloc.models.reasons import reason, with_reasons

METHODS = {
    "posterior": ("scene.locate", "locate_posterior"),
    "line-of-sight": ("line_of_sight", "locate_line_of_sight"),
    "em": ("paper.em", "locate_em"),
    "distributed-em": ("paper.em", "locate_distributed_em"),
    "map": ("paper.map", "locate_map"),
    "quadrature": ("paper.quadrature.locate", "locate_quadrature"),
    "nuts": ("paper.nuts.locate", "locate_nuts"),
    "tdoa-only": ("paper.tdoa_only", "locate_tdoa_only"),
}
DEFAULT_METHOD = "posterior"
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def check_method(method: str, settings: Settings | None = None) -> None:
    if method not in METHODS:
        raise InputError(f"There is no method {method!r}. Choose from {', '.join(METHODS)}.")
    if settings and (settings.site.prior or settings.extra) and method not in ("posterior", "quadrature"):
        what = "a reading of your own" if settings.extra else "polygons, or a prior of your own"
        raise UnusableEvent(
            f"The method {method} cannot take {what}. Use posterior or quadrature; or leave that out, and give the "
            "area as XMIN,YMIN,XMAX,YMAX."
        )


def estimate(event: Event, method: str, settings: Settings) -> Estimate:
    """Run a method. An event that it cannot use comes back `invalid`."""
    check_method(method)
    try:
        if event.problem:
            raise UnusableEvent(event.problem)
        check_method(method, settings)
        module, name = METHODS[method]
        function: Callable[[Event, Settings], Estimate] = getattr(
            importlib.import_module(f"nlosloc.inference.{module}"), name
        )
        if module.startswith("paper."):
            result = on_a_plane(event, lambda plain: function(plain, settings))
        else:
            result = function(event, settings)
        result = doubted(result, event)
    except UnusableEvent as error:
        result = with_reasons(Estimate(), reason("unusable", why=" ".join([str(error), *event.dropped[:3]])))
    return labelled(replace(result, method=method, district=settings.site.district), event)


def doubted(fix: Estimate, event: Event) -> Estimate:
    """With what is amiss in the event itself, whatever the method."""
    return with_reasons(fix, impossibility(event), table_doubt(event))


def table_doubt(event: Event) -> Reason | None:
    return reason("table-in-doubt", why=event.doubt) if event.doubt else None


def labelled(fix: Located, event: Event) -> Located:
    """With what the table says of the event."""
    stamp = None
    if event.time is not None and event.dated:
        stamp = (_EPOCH + timedelta(seconds=event.time)).isoformat().replace("+00:00", "Z")
    seconds = None if event.dated else event.time
    return replace(fix, event=event.name, dropped=event.dropped, emitter=event.emitter, time_s=seconds, time_utc=stamp)
