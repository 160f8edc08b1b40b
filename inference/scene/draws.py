"""The sampler's draws in the model's own terms: each unknown by name, and each observation's path."""

import numpy as np
from numpy.random import Generator

from nlosloc.inference.engine.proposal import Pool
from nlosloc.inference.scene.arrays import ABSENT, FIRST_CLOCK
from nlosloc.inference.scene.pointwise import SceneLikelihood
from nlosloc.inference.scene.target import SceneTarget
from nlosloc.inference.scene.workspace import DIRECT
from nlosloc.models.fix import BOUNCE_PATH, DIRECT_PATH, STRAY_PATH, Draws, Noise, clock_name
from nlosloc.models.geometry import Floats
from nlosloc.models.readings.kind import Ray
from nlosloc.models.scene.belief import Belief, KindPrior

_OF_CONDITIONS = ("compass", "noise", "heavy", "late", "map_error", "open_scene", "squelch", "sky")


def named_draws(target: SceneTarget, pool: Pool, rng: Generator) -> Draws:
    belief, scene, states = target.belief, target.scene, pool.states
    layout, constants, (x, y) = belief.layout, scene.constants, target.emitters(pool).T
    conditions = {name: scene.conditions[name][pool.conditions] for name in _OF_CONDITIONS}
    unknowns = {"x_m": x, "y_m": y, clock_name(0): np.zeros(len(x))}
    unknowns |= {clock_name(number): states[:, FIRST_CLOCK + number] for number in range(layout.clocks)}
    if constants.height_column != ABSENT:
        unknowns["z_m"] = states[:, constants.height_column]
    if constants.compass_column != ABSENT:
        unknowns["compass_deg"] = np.degrees(conditions["compass"] * states[:, constants.compass_column])
    names = [unknown.name for each in belief.kinds for unknown in each.unknowns]
    unknowns |= dict(zip(names, states[:, constants.kinds_column :].T, strict=True))

    paths, in_open = target.paths(pool), conditions["open_scene"]
    for each in belief.kinds:
        paths[each.kind.name] = _predicted(belief, each, unknowns, paths, conditions["noise"], rng)
    _foresee_unheard(belief, unknowns, in_open, paths)
    statistics = {"noise_scale": conditions["noise"][None], "open_scene": in_open[None]}
    for name, stat in (("squelch", "squelch"), ("sky", "sky_layer_m")):
        if scene.conditions[name].any():
            statistics[stat] = conditions[name][None]
    if belief.streets:
        statistics["map_fits"] = conditions["map_error"][None] > 0
    return Draws(
        {name: values[None] for name, values in unknowns.items()},
        statistics,
        {name: values[None] for name, values in paths.items()},
        Noise(
            conditions["noise"][None], conditions["heavy"][None], conditions["late"][None], layout.size, belief.priors
        ),
        SceneLikelihood(tuple(belief.order), belief, scene, states, pool.conditions, pool.keys),
    )


def _predicted(
    belief: Belief,
    prior: KindPrior,
    unknowns: dict[str, Floats],
    paths: dict[str, Floats],
    noise: Floats,
    rng: Generator,
) -> Floats:
    """Without noise. A path that places no source is known only as far as it was measured."""
    kind, rows, kinds = prior.kind, belief.layout.rows, paths["kind"]
    level = np.hypot(paths["dx"], paths["dy"])
    indirect = 1.0 * (paths["image"] != DIRECT)
    ray = Ray(paths["dx"], paths["dy"], paths["dz"], level, np.hypot(level, paths["dz"]), paths["tilt"], indirect)
    values, sigmas, *given = np.array(
        [[kind.of(row), kind.sigma(row), *map(row.get, kind.given)] for row in rows], np.float64
    ).T
    with np.errstate(all="ignore"):
        predicted = kind.predict(np, ray, given, [unknowns[each.name][:, None] for each in prior.unknowns])[0]
    unplaced = np.isnan(level) & np.isin(kinds, (BOUNCE_PATH, STRAY_PATH))
    as_measured = values + noise[:, None] * sigmas * rng.standard_normal(level.shape)
    return np.asarray(np.where(unplaced, as_measured, predicted))


def _foresee_unheard(belief: Belief, unknowns: dict[str, Floats], in_open: Floats, paths: dict[str, Floats]) -> None:
    """Write what a row with no measurement would have read, in the draws where its path would be direct."""
    layout = belief.layout
    for index, row in enumerate(layout.rows):
        if row.heard or row.path == "bounce":
            continue
        heights = unknowns.get("z_m", np.full(len(in_open), layout.height.low if layout.height else 0.0))
        aoa, length = layout.direct_readings(index, np.column_stack([unknowns["x_m"], unknowns["y_m"], heights]))
        direct = np.logical_or(in_open, row.path == "los")
        paths["aoa"][direct, index] = (aoa + np.radians(unknowns.get("compass_deg", 0.0)))[direct]
        paths["length"][direct, index], paths["kind"][direct, index] = length[direct], DIRECT_PATH
