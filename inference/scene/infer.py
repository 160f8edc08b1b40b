"""From an event to its posterior under the scene model."""

import numpy as np
from numpy.random import Generator

from nlosloc.inference.density import resample
from nlosloc.inference.posterior import Posterior
from nlosloc.inference.scene.arrays import ABSENT, FIRST_CLOCK, Scene, lay_out
from nlosloc.inference.scene.pointwise import SceneLikelihood
from nlosloc.inference.scene.replay import PATH, READINGS, replay
from nlosloc.inference.scene.sampling.sampler import ENOUGH, Sample, sample_posterior
from nlosloc.inference.scene.sampling.truncation import truncated
from nlosloc.inference.scene.street_arrays import StreetArrays, lay_out_streets
from nlosloc.inference.scene.workspace import workspace
from nlosloc.models.fix import DIRECT_PATH, Draws, Noise, clock_name
from nlosloc.models.geometry import Floats
from nlosloc.models.observations import Event
from nlosloc.models.scene.belief import Belief
from nlosloc.models.scene.priors import Priors
from nlosloc.models.site import Site

MOST_DRAWN_PATHS = 1_000_000
"""A large event keeps fewer draws of equal weight, so that their paths stay within about 100 MB."""
_OF_EACH_DRAW = ("states", "conditions", "keys", "associations")
_OF_CONDITIONS = ("compass", "noise", "heavy", "late", "map_error", "open_scene")


def infer(
    event: Event, site: Site, prior: Priors, rng: Generator, enough: int = ENOUGH, effort: float = 1.0, kept: int = 0
) -> Posterior | None:
    """None if no point of the area has any likelihood. Sampling stops at an effective size of `enough`.

    As many draws of equal weight are kept, or up to `kept` if the effective size allows.
    """
    belief = Belief.of(event, site.area, prior, site.district)
    layout = belief.layout
    scene = lay_out(belief)
    streets = lay_out_streets(belief.streets, belief.order, len(scene.unknowns))
    if (sample := sample_posterior(scene, streets, rng, enough, effort)) is None:
        return None
    sample = truncated(sample)
    count = max(min(round(sample.effective_size), kept or enough, MOST_DRAWN_PATHS // len(scene.rows)), 10)
    # Repeats of a draw stay side by side, where ArviZ's own ESS will see them.
    shuffled = rng.permutation(len(sample.weights))
    chosen = shuffled[resample(sample.weights[shuffled], count, rng.random())]
    equal = sample._replace(**{name: getattr(sample, name)[chosen] for name in _OF_EACH_DRAW})
    positions, weights = sample.states[:, :2] + layout.centre, sample.weights
    sigmas = np.array([layout.shift_sigma(each) for each in scene.conditions["shift"].tolist()])[sample.conditions]
    if sigmas.any():
        # Each draw is shifted both ways, so that the shifts widen the region without moving the fix.
        shifts = sigmas[:, None] * rng.standard_normal(positions.shape)
        positions, weights = np.vstack([positions + shifts, positions - shifts]), np.tile(weights / 2, 2)
    return Posterior(
        positions,
        weights,
        sample.effective_size,
        layout.area,
        _draws(belief, scene, streets, equal, positions[chosen], rng),
        sample.log_evidence,
        sample.drawn,
        belief,
        float(sample.weights @ sigmas),
    )


def _draws(
    belief: Belief, scene: Scene, streets: StreetArrays | None, sample: Sample, positions: Floats, rng: Generator
) -> Draws:
    layout, states, constants = belief.layout, sample.states, scene.constants
    x, y = positions.T
    conditions = {name: scene.conditions[name][sample.conditions] for name in _OF_CONDITIONS}
    unknowns = {"x_m": x, "y_m": y, clock_name(0): np.zeros(len(x))}
    unknowns |= {clock_name(number): states[:, FIRST_CLOCK + number] for number in range(layout.clocks)}
    if constants.height_column != ABSENT:
        unknowns["z_m"] = states[:, constants.height_column]
    if constants.compass_column != ABSENT:
        unknowns["compass_deg"] = np.degrees(conditions["compass"] * states[:, constants.compass_column])

    replayed = np.empty((len(x), len(scene.rows)), PATH)
    replay(scene, workspace(scene, streets), streets, sample, rng, replayed)
    replayed["x"] += layout.centre[0]
    replayed["y"] += layout.centre[1]
    table = np.full((len(PATH.names or ()), len(x), len(layout.rows)), np.nan)
    table[:, :, belief.order] = replayed.view(np.float64).reshape(*replayed.shape, -1).transpose(2, 0, 1)
    paths = {name: values.copy() for name, values in zip(PATH.names or (), table, strict=True)}
    in_open = conditions["open_scene"]
    _foresee_unheard(belief, unknowns, in_open, paths)
    statistics = {"noise_scale": conditions["noise"][None], "open_scene": in_open[None]}
    if belief.streets:
        statistics["map_fits"] = conditions["map_error"][None] > 0
    return Draws(
        {name: values[None] for name, values in unknowns.items()},
        statistics,
        {name: values[None] for name, values in paths.items()},
        Noise(conditions["noise"][None], conditions["heavy"][None], conditions["late"][None], layout.size),
        SceneLikelihood(tuple(belief.order), scene, states, sample.conditions, sample.keys, belief.streets),
    )


def _foresee_unheard(belief: Belief, unknowns: dict[str, Floats], in_open: Floats, paths: dict[str, Floats]) -> None:
    """Write what a row with no measurement would have read, in the draws where its path would be direct."""
    layout = belief.layout
    for index, row in enumerate(layout.rows):
        if row.heard or row.path == "bounce":
            continue
        heights = unknowns.get("z_m", np.full(len(in_open), layout.height.low if layout.height else 0.0))
        aoa, elevation, length = layout.direct_readings(
            index, np.column_stack([unknowns["x_m"], unknowns["y_m"], heights])
        )
        readings = aoa + np.radians(unknowns.get("compass_deg", 0.0)), elevation, length
        direct = np.logical_or(in_open, row.path == "los")
        for name, values in zip(READINGS, readings, strict=True):
            paths[name][direct, index] = values[direct]
        paths["kind"][direct, index] = DIRECT_PATH
