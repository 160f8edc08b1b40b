"""Six sensors among weighted walls: distributed against centralized EM, what the weights earn, and LOO-PIT."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

import nlosloc

SENSORS = [(-60, -40), (55, -55), (75, 30), (10, 70), (-70, 45), (0, -80)]
SCENE = nlosloc.Scene(SENSORS, walls="10*7|70*2|125", emitters=(-40, -40, 40, 40), aoa_sigma=2, tdoa_sigma=2)
AREA = (-100, -100, 100, 100)
trials, unweighted = nlosloc.simulate(SCENE, 300), nlosloc.simulate(replace(SCENE, stated_walls="10|70|125"), 300)

central, nodes = (
    pd.DataFrame(nlosloc.locate(event, method, area=AREA).diagnostics for event, _ in trials)
    for method in ("em", "distributed-em")
)
close = (nodes["log_likelihood"] > central["log_likelihood"] - 0.5).to_numpy().reshape(-1, 100).sum(axis=1)
print(f"distributed-em is within half a nat of em in {close} of each 100 events.")
print(f"It sends {nodes['bytes'].mean() / 1e3:.0f} kB for a fix, and at most {nodes['bytes'].max() / 1e3:.0f}.")

blind = {event.name: event for event, _ in unweighted}
methods = {
    "quadrature": "quadrature",
    "no weights": lambda own: nlosloc.locate(blind[own.name], "quadrature", area=AREA),
}
table = nlosloc.compare(trials, methods | {name: name for name in ("em", "posterior")}, area=AREA)
print(table.iloc[:, :9].round(2).to_string(), nlosloc.cramer_rao(SCENE), sep="\n")

for method, model in (("quadrature", nlosloc.paper_model), ("posterior", nlosloc.scene_model)):
    cases = {"its own prior": model(trials[0][0], area=AREA).draw_events(40)}
    cases["three times the noise"] = nlosloc.simulate(replace(SCENE, noisier=3), 40)
    for case, drawn in cases.items():
        pits = pd.concat(nlosloc.locate(event, method, area=AREA).loo_pit() for event, _ in drawn).stack().dropna()
        print(
            f"LOO-PIT of {method} on {case}: {len(pits)} values, deviation {pits.std():.2f}, "
            f"{np.mean(abs(pits - 0.5) > 0.45):.0%} in the outer tenth, p = {stats.kstest(pits, 'uniform').pvalue:.2g}"
        )
