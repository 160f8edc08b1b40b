"""A fix's draws as ArviZ groups."""

from typing import Any

from nlosloc.inference.arviz_bridge import to_arviz
from nlosloc.models.fix import Estimate
from nlosloc.models.measurements import Event


def inference_data(event: Event, fix: Estimate) -> Any:
    assert fix.draws is not None
    return to_arviz({"posterior": fix.draws.posterior, "sample_stats": fix.draws.sample_stats})
