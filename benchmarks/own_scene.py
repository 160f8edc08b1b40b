"""Six sensors among weighted walls: distributed against centralized EM, what the weights earn, and LOO-PIT.

On its 300 simulated events the bound's median is 3.8 m, and 12% of the draws of walls have none. The median /
90th-percentile errors are 3.7 / 13.6 m for quadrature, 3.7 / 23.5 m for EM and 3.6 / 12.8 m for posterior. Without the
weights, quadrature has 3.9 / 17.1 m and a coverage of 83%. Paired with quadrature, the RMS error is then 2.1 ± 0.5 m
more; EM's is 3.8 ± 1.2 m more, and posterior's 0.6 ± 1.2 m less. Distributed EM ends within half a nat of EM in 92, 93
and 96 of each 100, and more starts or iterations do not mend the rest. It sends 349 kB for a fix, and at most 534.

LOO-PIT takes about 0.2 s for six sensors with posterior, and 1 s with quadrature. On 40 events it gives:

                                          deviation  in the outer tenth  Kolmogorov-Smirnov p
    if uniform                            0.29       10%
    posterior, on its own prior           0.28       9%                  0.23
    posterior, with 3 times the noise     0.36       31%                 3e-9
    quadrature, on its own prior          0.28       12%                 0.42
    quadrature, with 3 times the noise    0.36       37%                 4e-8
"""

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
