"""How often the regions of `posterior` hold the truth, on events drawn from its own prior."""

from scipy.stats import binomtest

import nlosloc
from nlosloc.inference.region import holds
from nlosloc.models.simulation.prior_events import draw_events

EVENTS = 1500

events = list(draw_events(EVENTS, seed=1))
for level in (0.5, 0.9, 0.99):
    fixes = (nlosloc.locate(event, level=level, seed=seed) for seed, (event, _) in enumerate(events))
    held = sum(holds(fix, truth) for fix, (_, truth) in zip(fixes, events, strict=True))
    low, high = binomtest(held, EVENTS).proportion_ci()
    print(
        f"{level:.0%} regions hold {held / EVENTS:.1%} of {EVENTS} (95% interval {low:.1%} to {high:.1%})", flush=True
    )
