"""Loading the compiled code, which must be over before a node's neighbours begin to count its silence."""

from nlosloc.em.node import Broadcast, join, step
from nlosloc.em.schedule import Schedule
from nlosloc.inference.paper.quadrature.cells import exactly
from nlosloc.models.area import Area
from nlosloc.models.observations import Event, Observation
from nlosloc.models.paper.problem import PaperProblem
from nlosloc.network.outcome import report


def warm_up() -> None:
    reference, own = (Observation(f"S{x}", x, 0.0, 1 + x, 0.05, 0.0, 0.0, 0.1, path="los") for x in (0.0, 1.0))
    area = Area(-2.0, -2.0, 2.0, 2.0)
    exactly(PaperProblem.from_rows([reference, own], area), 1.0, area.corners)
    node, state = join(own, Broadcast(reference, area, 2, 0, Schedule(1, 1, 1, 1.0, 0.6)))
    report(("", 0, own.sensor), node, step(node, state, []), Event("", (reference, own)), 0)
