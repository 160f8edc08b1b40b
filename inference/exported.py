"""The Pyro models as users get them: with values to begin at, which only inference can find."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from nlosloc.em.centralized import fit_em
from nlosloc.inference.calibration.evidence import Witness
from nlosloc.inference.calibration.fit import Fit
from nlosloc.inference.methods import estimate
from nlosloc.inference.paper.nuts.plan import make_plan
from nlosloc.inference.paper.quadrature.locate import solve
from nlosloc.inference.settings import Settings
from nlosloc.models.errors import InputError
from nlosloc.models.observations import Event
from nlosloc.models.paper.collapsed import CollapsedModel
from nlosloc.models.paper.problem import PaperProblem
from nlosloc.models.paper.pyro_model import PaperModel
from nlosloc.models.scene.calibration_model import CalibrationModel, alike
from nlosloc.models.scene.pyro_model import SceneModel
from nlosloc.models.site import Corrections

_INSIDE = 1e-4
"""A value on the area's edge would be infinite in Pyro's unconstrained space."""


def exported_paper_model(problem: PaperProblem) -> PaperModel:
    return PaperModel(problem, partial(_best_fit, problem))


def exported_collapsed_model(problems: Sequence[PaperProblem], plated: bool) -> CollapsedModel:
    centres = [make_plan(solve(problem).cells, 1, np.random.default_rng(0)).centre for problem in problems]
    return CollapsedModel(problems, centres, plated)


def _best_fit(problem: PaperProblem) -> dict[str, ArrayLike]:
    fit, area = fit_em(problem, np.random.default_rng(0))[0], problem.area
    margin = _INSIDE * (area.high - area.low)
    position = np.clip(fit.position, area.low + margin, area.high - margin) + problem.origin
    return {"position": position, "reference_angle": fit.angles[0], "angle": fit.angles[1:]}


def exported_scene_model(event: Event, settings: Settings) -> SceneModel:
    return SceneModel(
        event, settings.site.area, settings.priors, partial(_central_draw, event, settings), settings.site.district
    )


def exported_calibration_model(fit: Fit, witnesses: Sequence[Witness], corrections: Corrections) -> CalibrationModel:
    cases = [(each.event, each.settings.site, each.known) for each in witnesses]

    def starts() -> dict[str, ArrayLike]:
        values: dict[str, ArrayLike] = {}
        offsets, factors = np.median(fit.offsets, axis=0) / fit.unknowns.stated, np.median(fit.factors, axis=0)
        for kind, common in fit.common.items():
            own = fit.unknowns.of_kind(kind)
            values |= {f"{kind}_offset": offsets[own], f"{kind}_scale": np.median(np.abs(offsets[own])) + 0.1}
            values |= {f"{kind}_precision": factors[own] ** -2, f"{kind}_variance": common**2}
        for number, group in enumerate(alike(cases)):
            each = [_central_draw(corrections.of(cases[index][0]), witnesses[index].settings) for index in group]
            for name in each[0]:
                values[f"{number}/{name}"] = np.array([one[name] for one in each])[:, None, None]
            # The clock is counted from the reference's arrival as it was read.
            event = cases[group[0]][0]
            reference = corrections.sensor(event.measurements[event.reference].sensor)
            values[f"{number}/clock"] = np.add(values[f"{number}/clock"], reference.arrival.value)
        return values

    return CalibrationModel(cases, fit.unknowns, witnesses[0].settings.priors, starts)


def _central_draw(event: Event, settings: Settings) -> dict[str, ArrayLike]:
    """The draw that is nearest to the fix. The images' gaps and turns are left to their priors."""
    fix = estimate(event, "posterior", settings)
    if fix.draws is None:
        raise InputError(f"The model has no values to begin at: {fix.message}")
    drawn = {name: values[0] for name, values in fix.draws.posterior.items()}
    nearest = np.hypot(drawn["x_m"] - fix.x_m, drawn["y_m"] - fix.y_m).argmin()
    at = {name: float(values[nearest]) for name, values in drawn.items()}
    clock, *others = (value for name, value in at.items() if name.startswith("clock"))
    values: dict[str, ArrayLike] = {"position": [at["x_m"], at["y_m"]], "clock": clock, "other_clocks": others}
    if district := settings.site.district:
        values["map_errors"] = np.zeros((len(district.buildings) + 1, 3))
    return values | {"height": at.get("z_m", 0.0), "compass": np.radians(at.get("compass_deg", 0.0))}
