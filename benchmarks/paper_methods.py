"""The paper's methods on simulated events of its scenario: times as ratios in one run, and the bytes of gossip.

Over 150 events, quadrature takes 4.0 times as long as EM without the check of its ellipse. Distributed EM sends 331 kB
for a fix, and at most 393; with Metropolis weights, 275 and 347.
"""

import argparse
import time

import numpy as np

import nlosloc
from nlosloc.inference.paper import em

AREA = (-150, -150, 150, 150)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--events", type=int, default=150)
parser.add_argument("--nuts", type=int, default=3, help="events for map and nuts")
args = parser.parse_args()
events = [event for event, _ in nlosloc.simulate("paper", args.events)]


def seconds(method, event):
    start = time.perf_counter()
    fix = nlosloc.locate(event, method, area=AREA)
    return time.perf_counter() - start, fix


def unchecked_em(event):
    """The search alone, without the check of its ellipse."""
    check, em.with_ellipse_checked = em.with_ellipse_checked, lambda _, fix, *_rest: fix
    taken, _ = seconds("em", event)
    em.with_ellipse_checked = check
    return taken


for method in ("em", "quadrature", "map"):
    seconds(method, events[0])
alone, checked, exact = np.mean(
    [(unchecked_em(e), seconds("em", e)[0], seconds("quadrature", e)[0]) for e in events], 0
)
print(
    f"quadrature: {1e3 * exact:.0f} ms, {exact / checked:.1f} times em, and {exact / alone:.1f} times its search alone"
)
print(f"em: {1e3 * checked:.0f} ms, of which its search takes {1e3 * alone:.0f} ms")

for scheme in ("pairwise", "metropolis"):
    fixes = [nlosloc.locate(e, "distributed-em", area=AREA, gossip=nlosloc.Gossip(scheme=scheme)) for e in events]
    sent = np.array([fix.diagnostics["bytes"] for fix in fixes]) / 1e3
    unsettled = sum(fix.status == "not-converged" for fix in fixes)
    print(f"distributed-em, {scheme}: {sent.mean():.0f} kB, at most {sent.max():.0f}; {unsettled} did not converge")

for event in events[: args.nuts]:
    (point, _), (chains, fix) = seconds("map", event), seconds("nuts", event)
    print(f"nuts: {chains:.0f} s, {chains / point:.1f} times map; {fix.status}, {fix.diagnostics}", flush=True)
