"""`nlosloc network`."""

import contextlib
import json
import signal
import sys
import tempfile
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from nlosloc.commands.node import Delay, Loss, require_network
from nlosloc.commands.options import Seed, Source
from nlosloc.commands.reading import Reading
from nlosloc.commands.solving import Bounds, Solving
from nlosloc.commands.writing import Writing
from nlosloc.models.errors import InputError


def network(
    file: Source,
    writing: Writing,
    reading: Reading,
    area: Bounds = None,
    seed: Seed = 0,
    graph: Annotated[str, Option(metavar="NAME", help="complete, ring, line or range:METRES.")] = "complete",
    loss: Loss = 0.0,
    delay: Delay = 0.0,
    configs: Annotated[
        Path | None, Option(metavar="DIR", help="Keep each node's config, key and rows in this new directory.")
    ] = None,
    counts: Annotated[bool, Option("--counts", help="End with the nodes' traffic on standard error.")] = False,
) -> None:
    """Start a node process for each sensor in FILE on loopback, and print the fixes that they agree on.

    Exits with 1 if some event has no position, and with 2 if the call or the file is unusable.
    """
    require_network()
    from nlosloc.fix import Fix
    from nlosloc.formats.geo.geodesy import on_earth
    from nlosloc.inference.paper.reduction import on_a_plane
    from nlosloc.network.launch import Nodes
    from nlosloc.network.plan import free_ports, make_plan, write_nodes
    from nlosloc.network.sockets import Faults

    bounds, faults = Solving(area=area, seed=seed, graph=graph).settings().site.area, Faults(loss, delay)
    writing.check(file, sensors=reading.sensors)
    if configs and configs.exists() and (not configs.is_dir() or any(configs.iterdir())):
        raise InputError(f"--configs {configs} exists, and keys are never replaced. Name a new or empty directory.")
    events = reading.events(file)
    plan = make_plan(events, graph, bounds, seed)
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    with contextlib.ExitStack() as stack:
        folder = configs or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="nlosloc-")))
        folder.mkdir(parents=True, exist_ok=True)
        paths = write_nodes(plan, events, stack.enter_context(free_ports(len(plan.first_rows))), folder)
        nodes = stack.enter_context(contextlib.closing(Nodes()))
        nodes.start(paths, faults)
        fixes = (
            Fix(**vars(on_earth(nodes.fix(e) if e.problem else on_a_plane(e, nodes.fix), e.frame)), measured=e)
            for e in map(plan.adopt, events)
        )
        code = writing.write(fixes, len(events))
        if counts:
            nodes.finish()
            print(json.dumps(nodes.counts, sort_keys=True), file=sys.stderr)
    raise typer.Exit(code)
