"""The Pyro models as users get them: with values to begin at, which only inference can find."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from nlosloc.em.centralized import fit_em
from nlosloc.inference.credible import draws_in_mode
from nlosloc.inference.methods import estimate
from nlosloc.inference.paper.nuts.plan import make_plan
from nlosloc.inference.paper.quadrature.locate import solve
from nlosloc.inference.settings import Settings
from nlosloc.inference.site.bundle import FIRST_CLOCK
from nlosloc.inference.site.findings import reported_groups
from nlosloc.inference.site.learning import Learnt
from nlosloc.inference.site.places import tied_share
from nlosloc.inference.site.walls.rounds import among
from nlosloc.models.errors import InputError
from nlosloc.models.geometry import Floats, length
from nlosloc.models.observations import Event
from nlosloc.models.paper.collapsed import CollapsedModel
from nlosloc.models.paper.problem import PaperProblem
from nlosloc.models.paper.pyro_model import PaperModel
from nlosloc.models.scene.collapsed import CollapsedSceneModel
from nlosloc.models.scene.pyro_model import SceneModel
from nlosloc.models.simulation.prior_events import draw_like, draw_paper_events
from nlosloc.models.site import Site
from nlosloc.models.site.pyro_model import Case, SiteModel, alike
from nlosloc.models.site.unknowns import CHOICES, SHAPE
from nlosloc.models.site.walls import SiteWalls
from nlosloc.models.starting import Started

Model = TypeVar("Model", bound=Started)
_BULK, _EXACT = 0.98, 1e-3
_INSIDE = 1e-4
"""A value on the area's edge would be infinite in Pyro's unconstrained space."""


def exported_paper_model(problem: PaperProblem, event: Event) -> PaperModel:
    return _like_paper(PaperModel(problem, partial(_best_fit, problem)), problem, event)


def exported_collapsed_model(cases: Sequence[tuple[PaperProblem, Event]], plated: bool) -> CollapsedModel:
    problems = [problem for problem, _ in cases]
    centres = [make_plan(solve(problem).cells, 1, np.random.default_rng(0)).centre for problem in problems]
    model = CollapsedModel(problems, centres, plated)
    return model if plated else _like_paper(model, *cases[0])


def _like_paper(model: Model, problem: PaperProblem, event: Event) -> Model:
    area = problem.area.relative_to(-problem.origin)
    model.settings, model.draw = Settings(Site(area)), partial(draw_paper_events, event, area=area)
    return model


def _best_fit(problem: PaperProblem) -> dict[str, ArrayLike]:
    fit, area = fit_em(problem, np.random.default_rng(0))[0], problem.area
    margin = _INSIDE * (area.high - area.low)
    position = np.clip(fit.position, area.low + margin, area.high - margin) + problem.origin
    return {"position": position, "reference_angle": fit.angles[0], "angle": fit.angles[1:]}


def exported_scene_model(event: Event, settings: Settings, collapsed: bool = False) -> SceneModel:
    site, priors = settings.site, settings.priors
    model = (
        CollapsedSceneModel(event, site, priors, partial(_draws_in_mode, event, settings))
        if collapsed
        else SceneModel(event, site, priors, partial(_central_draw, event, settings))
    )
    # Ranges set a scene's size, and those that are drawn must not change it.
    model.settings = replace(settings, priors=replace(priors, scale_m=model.scale))
    model.draw = partial(draw_like, event, site=site, priors=priors)
    return model


def exported_site_model(learnt: Learnt) -> SiteModel:
    fit, own, groups = learnt.fit, learnt.fit.adjustment, reported_groups(learnt.fit)
    # A wall's doubt is the site's here, so no event has an error of its own in it.
    exact = SiteWalls(tuple(wall._replace(sigma_m=_EXACT, sigma_deg=_EXACT) for wall in learnt.walls))
    items, unknowns = [among(learnt.dataset[index], exact, learnt.dataset, fit) for index in fit.events], fit.unknowns
    cases = [
        Case(each.event, each.settings.site, each.known, place)
        for each, place in zip(items, own.places.tolist(), strict=True)
    ]

    def starts() -> dict[str, ArrayLike]:
        values: dict[str, ArrayLike] = {
            name: getattr(learnt.corrections.under(items[0].settings.priors), name)
            for name in (*SHAPE, *CHOICES, "tail_width")
        }
        for name, group in groups.items():
            offsets = own.found.mean[group.members]
            values |= {f"{name}_offset": offsets if offsets.shape[1] > 1 else offsets[:, 0]}
            values[f"{name}_scale"] = np.median(np.abs(offsets)) + 0.1
        for kind, common in own.guess.common.items():
            values |= {f"{kind}_precision": 1 / own.guess.noises[unknowns.of_term(kind)], f"{kind}_variance": common}
        values |= {
            "lasting": tied_share(own.guess.lasting, own.places),
            "wall_offset": np.zeros((len(exact), 2)),
            "links": np.zeros((len(own.counts), len(unknowns.channels))),
        }
        for number, group_of_events in enumerate(alike(cases)):
            each = []
            for index in group_of_events:
                event, settings = items[index].settings.at_site(items[index].event, learnt.corrections)
                # The clock is counted from the reference's arrival as it was read.
                each.append(_central_draw(event, settings) | {"clock": -own.states[index, FIRST_CLOCK]})
            values |= {f"{number}/{name}": np.array([one[name] for one in each])[:, None, None] for name in each[0]}
        return values

    return SiteModel(cases, unknowns, groups, items[0].settings.priors, starts)


def _draws_in_mode(event: Event, settings: Settings) -> dict[str, Floats]:
    """Those of the fix's own mode, nearest to it first, and without its far tail."""
    fix = estimate(event, "posterior", settings)
    if fix.draws is None:
        raise InputError(f"The model has no values to begin at: {fix.message}")
    points = np.column_stack([fix.draws.posterior[name][0] for name in ("x_m", "y_m")])
    own = draws_in_mode(fix, points)
    own = own[np.argsort(length(points[own] - (fix.x_m, fix.y_m)))[: math.ceil(_BULK * len(own))]]
    return {name: values[0, own] for name, values in fix.draws.posterior.items()}


def _central_draw(event: Event, settings: Settings) -> dict[str, ArrayLike]:
    """The draw that is nearest to the fix. The images' gaps and turns are left to their priors."""
    at = {name: float(values[0]) for name, values in _draws_in_mode(event, settings).items()}
    clock, *others = (value for name, value in at.items() if name.startswith("clock"))
    values: dict[str, ArrayLike] = {"position": [at["x_m"], at["y_m"]], "clock": clock, "other_clocks": others}
    if district := settings.site.district:
        values["map_errors"] = np.zeros((len(district.buildings) + 1, 3))
    values |= at | {"shared_error": [0.0, 0.0]}
    return values | {"height": at.get("z_m", 0.0), "compass": np.radians(at.get("compass_deg", 0.0))}
