"""NUTS on the collapsed scene model against the method posterior, on simulated eight-sensor street events."""

import time

import numpy as np
import pyro
import torch
from pyro.infer import MCMC, NUTS

import nlosloc

# These posteriors have long tails, so even 100 independent draws miss a spread by 20% in one or two events of ten.
EVENTS, TIMED, WARM_UP, DRAWS = 10, 3, 40, 700


def drawn(model: object, seed: int) -> tuple[np.ndarray, float]:
    pyro.set_rng_seed(seed)
    start, kernel = time.process_time(), NUTS(model, init_strategy=model.init, step_size=0.5, adapt_mass_matrix=False)
    chain = MCMC(kernel, num_samples=DRAWS, warmup_steps=WARM_UP, disable_progbar=True)
    chain.run()
    return chain.get_samples()["position"].numpy(), time.process_time() - start


torch.set_num_threads(1)
agreed, ratios = 0, []
for number, (event, _) in enumerate(nlosloc.simulate("street", EVENTS)):
    fix = nlosloc.locate(event, sampling=nlosloc.Sampling(ess=5000))
    exact = np.column_stack([fix.draws.posterior[name][0] for name in ("x_m", "y_m")])
    positions, seconds = drawn(nlosloc.scene_model(event, collapsed=True), number)
    variances, axes = np.linalg.eigh(fix.cov_m2)
    standard = (positions - exact.mean(axis=0)) @ axes / np.sqrt(variances)
    shift, spreads = np.abs(standard.mean(axis=0)).max(), standard.std(axis=0)
    agreed += shift <= 0.25 and np.abs(spreads - 1).max() <= 0.2
    if number < TIMED:
        ratios.append(seconds / drawn(nlosloc.collapsed_model(event), number)[1])
    print(f"{event.name}: {fix.status}, shift {shift:.2f}, spreads {spreads.round(2)}, {seconds:.0f} s", flush=True)
print(f"{agreed} of {EVENTS} agree. It takes {np.round(ratios, 1)} times as long as on collapsed_model.")
