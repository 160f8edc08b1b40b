"""The method `posterior`: from an event to its fix under the scene model."""

from dataclasses import replace

import numpy as np

from nlosloc.inference import verdicts
from nlosloc.inference.posterior import Posterior
from nlosloc.inference.scene.consistency import UNEXPLAINED, Support, inconsistency, thin_support
from nlosloc.inference.scene.described import sensor_paths
from nlosloc.inference.scene.infer import infer
from nlosloc.inference.scene.map_fit import fits, with_remark
from nlosloc.inference.scene.replay import READINGS
from nlosloc.inference.settings import Settings
from nlosloc.inference.summary import summarize
from nlosloc.models.fix import Estimate, Verdict
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import Event
from nlosloc.models.scene.layout import Layout, require_enough

LEAST_EFFECTIVE_SIZE = 30
"""With fewer effective draws than this, the region's probability could be off by over 5 points."""


def locate_posterior(event: Event, settings: Settings) -> Estimate:
    """With a map that does not fit, the fix is just what it would be with none."""
    posterior, district, of_map = _sampled(event, settings), settings.site.district, {}
    if posterior and posterior.draws and "map_fits" in posterior.draws.sample_stats:
        assert posterior.log_evidence is not None
        # The evidence stays that of the whole model, so that fixes on either side of this choice can be compared.
        of_map = {
            "p_map": float(posterior.draws.sample_stats["map_fits"].mean()),
            "log_evidence": posterior.log_evidence,
        }
        if not fits(event, posterior.draws):
            posterior = _sampled(event, settings.among(None))
    fix = _fix(event, settings, posterior)
    return with_remark(replace(fix, diagnostics={**fix.diagnostics, **of_map}), event, district) if district else fix


def _sampled(event: Event, settings: Settings) -> Posterior | None:
    require_enough(event.measurements)
    rng = np.random.default_rng(settings.seed)
    return infer(event, settings.site, settings.priors, rng, settings.sampling.ess)


def _fix(event: Event, settings: Settings, posterior: Posterior | None) -> Estimate:
    if posterior is None:
        area = Layout.of(event, settings.site.area, settings.priors).area
        return Estimate("inconsistent", f"{UNEXPLAINED} {verdicts.CHECK_INPUT}", area=area)
    belief, draws = posterior.belief, posterior.draws
    assert belief
    assert draws
    assert draws.noise
    assert posterior.log_evidence is not None
    layout = belief.layout
    fix = summarize(posterior, [layout.rows[index] for index in belief.order], settings.level)
    support = Support.of(belief, draws, posterior.log_evidence)
    verdict = (
        inconsistency(belief, support)
        or _too_few_draws(posterior.effective_size)
        or (thin_support(belief, draws, support) if fix.status == "ok" else None)
        or (fix.status, fix.message)
    )
    status, message = verdicts.with_doubt(verdict, verdicts.DIRECT_ASSUMED if belief.assumes_direct else None)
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
    return replace(
        fix,
        status=status,
        message=message,
        sensors=sensor_paths(belief, draws),
        diagnostics=diagnostics,
        # The reflection points are described by now, and would swell the memory of a list of fixes.
        draws=replace(draws, paths={name: draws.paths[name] for name in ("kind", "wall", *READINGS)}),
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


def _too_few_draws(effective_size: float) -> Verdict | None:
    if effective_size >= LEAST_EFFECTIVE_SIZE:
        return None
    return "not-converged", (
        f"The posterior rests on only {effective_size:.0f} effective draws. Raise --ess, or narrow the area."
    )
