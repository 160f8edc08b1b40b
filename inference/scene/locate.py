"""The method `posterior`: from an event to its fix under the scene model."""

import math
from dataclasses import replace

import numpy as np

from nlosloc.inference import verdicts
from nlosloc.inference.engine.tails import FEW_DRAWS
from nlosloc.inference.posterior import Posterior
from nlosloc.inference.scene.consistency import Support, inconsistency, thin_support
from nlosloc.inference.scene.described import sensor_paths
from nlosloc.inference.scene.infer import infer
from nlosloc.inference.scene.map_fit import fits, with_remark
from nlosloc.inference.settings import Settings
from nlosloc.inference.summary import JUDGED_LEVEL, summarize
from nlosloc.models.fix import Draws, Estimate, Reason
from nlosloc.models.geometry import Floats
from nlosloc.models.maps.routes import DIRECT_ROUTE
from nlosloc.models.observations import Event
from nlosloc.models.reasons import overruled, reason, with_reasons
from nlosloc.models.scene.belief import within_sky_waves
from nlosloc.models.scene.layout import Layout, require_enough

MOST_PARETO_K, _WORST_K = 0.7, 10.0
_PRIOR_NARROWS = 3.0
"""The prior decides if, in some direction, the data alone would leave this many times the deviation."""
_PLAINLY_OUTSIDE, _SOME_SHARE = math.log(20), 0.05


def locate_posterior(event: Event, settings: Settings) -> Estimate:
    posterior, district, of_map = _sampled(event, settings), settings.site.district, {}
    if posterior and posterior.draws and "map_fits" in posterior.draws.sample_stats:
        assert posterior.log_evidence is not None
        # The evidence stays that of the whole model, so that fixes on either side of this choice can be compared.
        of_map = {
            "p_map": float(posterior.draws.sample_stats["map_fits"].mean()),
            "log_evidence": posterior.log_evidence,
        }
        draws, learnt = posterior.draws, district and district.is_learnt
        if learnt and not _takes_walls(draws):  # Such walls are confirmed already, but say nothing of other streets.
            posterior, of_map = _sampled(event, settings.among(None)), {}
        elif not (learnt or fits(event, draws)):
            posterior = _without_map(event, settings.among(None))
    if posterior and posterior.belief and posterior.belief.assumes_inside:
        posterior = _inside_unless_shown(posterior, _sampled(event, settings.within(posterior.area)))
    fix = _fix(event, settings, posterior)
    return with_remark(replace(fix, diagnostics={**fix.diagnostics, **of_map}), event, district) if district else fix


def _takes_walls(draws: Draws) -> bool:
    return bool((draws.paths["route"][0] > DIRECT_ROUTE).any(axis=1).mean() > _SOME_SHARE)


def _sampled(event: Event, settings: Settings) -> Posterior | None:
    require_enough(event.measurements)
    rng = np.random.default_rng(settings.seed)
    return infer(event, settings.site, settings.priors, rng, settings.sampling.ess, extra=settings.extra)


def _without_map(event: Event, settings: Settings) -> Posterior | None:
    """As with none, unless that leans on open ground: whoever gives a map is among buildings, even if it misfits."""
    plain, priors = _sampled(event, settings), settings.priors
    if not (plain and plain.belief and plain.belief.unsaid and plain.draws):
        return plain
    if plain.draws.sample_stats["open_scene"].mean() < _SOME_SHARE:
        return plain
    return _sampled(event, replace(settings, priors=replace(priors, open_if_unsaid=priors.in_the_clear)))


def _inside_unless_shown(inside: Posterior, anywhere: Posterior | None) -> Posterior:
    """The emitter is assumed to be among the sensors only if the data neither refute that nor show it themselves."""
    assert inside.own_prior
    if anywhere is None or anywhere.log_evidence is None or inside.log_evidence is None:
        return inside
    shown = anywhere.weights @ np.exp(inside.own_prior.log_factor(anywhere.positions)) > JUDGED_LEVEL
    return anywhere if shown or anywhere.log_evidence > inside.log_evidence + _PLAINLY_OUTSIDE else inside


def _fix(event: Event, settings: Settings, posterior: Posterior | None) -> Estimate:
    if posterior is None:
        area = Layout.of(event, settings.site.area, settings.priors).area
        return with_reasons(Estimate(area=area), reason("no-fit"))
    belief, draws = posterior.belief, posterior.draws
    assert belief
    assert draws
    assert draws.noise
    assert posterior.log_evidence is not None
    layout = belief.layout
    fix = summarize(posterior, [layout.rows[index] for index in belief.order], settings.level)
    if belief.assumes_inside and fix.reasons == ("at-edge",):  # The user gave no such edge.
        fix = overruled(fix)
    support = Support.of(belief, draws, posterior.log_evidence)
    why = (
        inconsistency(support)
        or verdicts.too_few_draws(posterior.effective_size)
        or _heavy_tail(posterior)
        or ((thin_support(belief, draws, support) or _by_the_prior(posterior, fix)) if fix.status == "ok" else None)
    )
    fix = overruled(fix, why) if why else fix
    if (p_sky := float(np.mean(draws.sample_stats.get("sky_layer_m", np.zeros(1)) > 0))) > _SOME_SHARE or (
        event.frequency and "sky_layer_m" in draws.sample_stats
    ):
        others = (each for each in fix.grounds if each.key not in ("may-be-echo", "open-direction"))
        fix = overruled(fix, reason("sky-wave", probability=p_sky), *others)
    elif belief.assumes_direct:
        fix = with_reasons(fix, reason("direct-assumed"))
    elif why and not event.frequency and "sky_layer_m" not in draws.sample_stats and within_sky_waves(event, layout):
        fix = with_reasons(fix, reason("sky-wave.unknown"))
    fix = with_reasons(fix, reason("off-air", count=support.silent) if support.silent else None)
    fix = with_reasons(fix, reason("among-sensors") if belief.assumes_inside else None)
    z, z_sigma = (layout.height.low, 0.0) if layout.height else (None, None)
    if "z_m" in draws.posterior:
        z, z_sigma = _likeliest_height(draws.posterior["z_m"][0])
    assert fix.x_m is not None
    assert fix.y_m is not None
    diagnostics = {"ess": posterior.effective_size, "evaluations": posterior.evaluations}
    diagnostics |= {"log_evidence": posterior.log_evidence, "p_open": float(draws.sample_stats["open_scene"].mean())}
    diagnostics["noise_scale"] = draws.noise.typical_scale
    if "compass_deg" in draws.posterior:
        diagnostics["compass_deg"] = float(draws.posterior["compass_deg"].mean())
    diagnostics |= {"pareto_k": min(posterior.pareto_k, _WORST_K)}
    diagnostics |= {name: float(draws.posterior[name].mean()) for each in belief.kinds for name, *_ in each.unknowns}
    kept = ("kind", "wall", "aoa", "length", *(kind.name for kind in layout.kinds))
    return replace(
        fix,
        sensors=sensor_paths(belief, draws, fix),
        diagnostics=diagnostics,
        # The reflection points are described by now, and would swell the memory of a list of fixes.
        draws=replace(draws, paths={name: draws.paths[name].copy() for name in kept}),
        z_m=z,
        z_sigma_m=z_sigma,
        propagation=layout.propagation(fix.x_m, fix.y_m, z),
    )


def _likeliest_height(heights: Floats) -> tuple[float, float]:
    """The middle of the densest third of the draws, and their RMS distance from it within the nearest 99%.

    Sensors at one height cannot tell above from below, and the mean would lie between the two.
    """
    ordered, third = np.sort(heights), len(heights) // 3
    start = int(np.argmin(ordered[third:] - ordered[: len(ordered) - third]))
    height = float(ordered[start + third // 2])
    squares = np.sort((heights - height) ** 2)
    return height, float(np.sqrt(squares[: round(0.99 * len(squares))].mean()))


def _heavy_tail(posterior: Posterior) -> Reason | None:
    """Such weights may yet be far larger than any so far. That matters unless many draws share the mass already."""
    heavy = posterior.pareto_k > MOST_PARETO_K and posterior.effective_size < FEW_DRAWS
    return reason("heavy-tail", k=min(posterior.pareto_k, _WORST_K), ess=posterior.effective_size) if heavy else None


def _by_the_prior(posterior: Posterior, fix: Estimate) -> Reason | None:
    """Paths off parallel walls leave a direction open, and then only the prior of the walls' distances narrows it."""
    if (covariance := posterior.left_open()) is None:
        return None
    variances, axes = np.linalg.eigh(covariance)
    assert fix.cov_m2 is not None
    if variances[-1] < _PRIOR_NARROWS**2 * (axes[:, -1] @ fix.cov_m2 @ axes[:, -1]):
        return None
    return reason("prior-decides", degrees=verdicts.axis_degrees(axes[:, -1]))
