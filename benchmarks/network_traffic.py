"""Rounds, messages and bytes for one fix, beside the cost of carrying the rows themselves over the same links.

The scene is simulated: sensors at random in a 200 m square, each with its own wall, linked within a range that keeps
the graph connected. Up to 8 nodes are real processes.

    nodes  links   rounds  messages     gossip   all sent  to a centre  to every node  error   of em
    4      6       98      1,176        0.20 MB  0.27 MB   0.6 kB       7 kB           49.8 m  25.9 m
    8      21      389     16,338       2.7 MB   3.6 MB    1.4 kB       54 kB          9.7 m   7.0 m
    32     197     875     344,750      52 MB              7.9 kB       2.2 MB         6.3 m   5.6 m
    128    1,370   2,624   7,189,760    1.0 GB             50 kB        65 MB          4.0 m   3.3 m
    1,000  18,933  11,173  423,076,818  60 GB              769 kB       7.1 GB         3.0 m   1.5 m

Gossip counts the averages and the offers. All sent adds the roll call, reports, acknowledgements, heartbeats and
resending. Rows go to a centre by their hops to the best-placed node, and to every node by flooding every link. A
message holds eight numbers for each start still in the field, and EM needs dozens of iterations with mixing between
them.
"""

import argparse
import json
import math
import subprocess
import sys
import tempfile
from pathlib import Path

import networkx as nx
import numpy as np

import nlosloc
from nlosloc.em.centralized import fit_em
from nlosloc.em.distributed import Network
from nlosloc.em.gossip import Gossip, contraction, metropolis, weight_matrix
from nlosloc.em.graphs import connect
from nlosloc.em.node import Broadcast, is_done, join, mix, step
from nlosloc.models.area import Area
from nlosloc.models.paper.problem import PaperProblem
from nlosloc.network.wire import PlainRow, encode

AREA, SIDE, EMITTER = (-150, -150, 150, 150), 200.0, np.array([20.0, -10.0])

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--real", type=int, nargs="*", default=[4, 8], help="sizes to run as processes")
parser.add_argument("--simulated", type=int, nargs="*", default=[32, 128, 1000], help="sizes to run in one process")
args = parser.parse_args()


def scene(size):
    """Columns for sensors spread over a square, each hearing a wall of its own that it knows to ±10°."""
    rng = np.random.default_rng(size)
    sensors, walls = rng.uniform(-SIDE / 2, SIDE / 2, (size, 2)), rng.uniform(0, math.tau, size)
    normals = np.column_stack([-np.sin(walls), np.cos(walls)])
    depths = np.maximum(((sensors - EMITTER) * normals).sum(axis=1), 0) + rng.uniform(10, 50, size)
    rays = EMITTER + 2 * depths[:, None] * normals - sensors
    lengths = np.hypot(*rays.T)
    return {
        "sensor": [f"S{number:04}" for number in range(size)],
        "x_m": sensors[:, 0],
        "y_m": sensors[:, 1],
        "aoa_deg": np.degrees(np.arctan2(rays[:, 1], rays[:, 0])) + rng.normal(0, 3, size),
        "aoa_sigma_deg": [3] * size,
        "tdoa_m": lengths - lengths[0] + rng.normal(0, 4, size) * (np.arange(size) > 0),
        "tdoa_sigma_m": [4] * size,
        "walls_deg": [f"{wall - 10 * bool(i)}..{wall + 10 * bool(i)}" for i, wall in enumerate(np.degrees(walls))],
        "path": ["bounce"] * size,
    }


def rows_of(columns):
    """Read beside the reference one at a time, since an event has a limit on its sensors."""
    pairs = [
        nlosloc.make_event(**{name: [values[0], values[index]] for name, values in columns.items()}).measurements
        for index in range(1, len(columns["sensor"]))
    ]
    return [pairs[0][0], *(row for _, row in pairs)]


def on_loopback(columns, graph):
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "event.csv")
        lines = [columns, *zip(*columns.values(), strict=True)]
        file.write_text("\n".join(",".join(map(str, line)) for line in lines))
        flags = [f"--graph={graph}", f"--area={','.join(map(str, AREA))}", "--format=jsonl", "--counts"]
        run = subprocess.run(
            [sys.executable, "-m", "nlosloc", "network", file, *flags], capture_output=True, check=True
        )
    fix, counts = json.loads(run.stdout), json.loads(run.stderr.splitlines()[-1])
    return fix["diagnostics"], (fix["x_m"], fix["y_m"]), counts["bytes_sent"]


def in_one_process(rows, links):
    """The nodes' own `step`, with the rounds between two M-steps taken at once as a power of the weights.

    The reference's rulings reach every node at once here, and not a link a round, which saves a few percent.
    """
    size = len(rows)
    schedule = Gossip(scheme="metropolis").schedule(contraction(metropolis, links, size))
    broadcast = Broadcast(rows[0], Area(*AREA), size, 0, schedule)
    nodes, states = zip(*(join(row if i else None, broadcast) for i, row in enumerate(rows)), strict=True)
    values, vectors = np.linalg.eigh(weight_matrix(metropolis(links, None), size))
    sent = 0
    while not is_done(nodes[0], lead := states[0]):
        stop = lead.message.last_round or schedule.round_of(lead.iteration)
        states = [mix(state, [(0.0, lead.message)]) for state in states]
        before = np.array([state.message.averages for state in states])
        mixed = vectors @ (values[:, None] ** (stop - lead.round) * (vectors.T @ before.reshape(size, -1)))
        sent += 2 * len(links) * (stop - lead.round) * lead.message.size
        states = [
            step(node, state._replace(round=stop - 1, message=state.message._replace(averages=averages)), [])
            for node, state, averages in zip(nodes, states, mixed.reshape(before.shape), strict=True)
        ]
    network = Network(nodes, states, 2 * len(links) * lead.round, sent)
    figures = {"rounds": lead.round, "messages": network.messages, "bytes": sent}
    return figures | {"spread_m": network.spread}, network.answers[0] + (rows[0].x, rows[0].y), None


print(
    "| Nodes | Links | Rounds | Messages | Gossip | All sent | Rows to a centre | Rows to every node | Error | Of em |"
)
for size, real in [*((size, True) for size in args.real), *((size, False) for size in args.simulated)]:
    columns = scene(size)
    rows = rows_of(columns)
    # A little over twice the range at which a random graph of this size becomes connected.
    graph = f"range:{2.4 * SIDE * math.sqrt(math.log(size) / (math.pi * size)):.0f}"
    links = connect(graph, np.column_stack([columns["x_m"], columns["y_m"]]), columns["sensor"])
    figures, position, sent = on_loopback(columns, graph) if real else in_one_process(rows, links)
    assert figures["spread_m"] < 0.01
    problem = PaperProblem.from_rows(rows, Area(*AREA))
    central = fit_em(problem, np.random.default_rng(0))[0].position + problem.origin
    sizes = [len(encode(PlainRow.of(row))) for row in rows]
    to_centre = min(
        sum(sizes[node] * count for node, count in hops.items())
        for _, hops in nx.all_pairs_shortest_path_length(nx.Graph(links))
    )
    flooded = sum(sizes) * (2 * len(links) - size + 1)
    print(
        f"| {size:,} {'real' if real else 'simulated'} | {len(links):,} | {figures['rounds']:,} "
        f"| {figures['messages']:,} | {figures['bytes'] / 1e6:,.2f} MB | {f'{sent / 1e6:,.2f} MB' if sent else ''} "
        f"| {to_centre / 1e3:,.1f} kB | {flooded / 1e6:,.3f} MB "
        f"| {math.dist(position, EMITTER):.1f} m | {math.dist(central, EMITTER):.1f} m |",
        flush=True,
    )
