"""`nlosloc network`."""

import json
import sys
import tempfile
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from nlosloc.commands.node import Delay, Loss, require_network, warm_up
from nlosloc.commands.options import Seed, Source
from nlosloc.commands.reading import Reading
from nlosloc.commands.siting import Siting
from nlosloc.commands.solving import Bounds, Solving
from nlosloc.commands.writing import Writing
from nlosloc.models.errors import InputError


def network(
    file: Source,
    writing: Writing,
    reading: Reading,
    siting: Siting,
    method: Annotated[
        str, Option(metavar="NAME", help="distributed-em, the paper's; or posterior, which gives what locate does.")
    ] = "distributed-em",
    area: Bounds = None,
    seed: Seed = 0,
    graph: Annotated[str, Option(metavar="NAME", help="complete, ring, line, range:METRES or A:B,B:C.")] = "complete",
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
    from nlosloc.network.launch import Nodes
    from nlosloc.network.sockets import Faults
    from nlosloc.nodes import by_flooding, by_gossip

    if method not in ("distributed-em", "em", "posterior"):
        raise InputError(f"Nodes have no method {method!r}. Choose from distributed-em, posterior.")
    floods = method == "posterior"
    method = method if floods else "distributed-em"
    settings, faults = Solving(area=area, seed=seed, graph=graph).settings(), Faults(loss, delay)
    if settings.site.prior:
        raise InputError("Nodes cannot take polygons. Give --area XMIN,YMIN,XMAX,YMAX, or use nlosloc locate.")
    around = siting.read().for_method(method)
    writing.check(file, False, sensors=reading.sensors, **siting.files(around))
    if configs and configs.exists() and (not configs.is_dir() or any(configs.iterdir())):
        raise InputError(f"--configs {configs} exists, and keys are never replaced. Name a new or empty directory.")
    events = reading.events(file)
    with tempfile.TemporaryDirectory(prefix="nlosloc-") as scratch, Nodes(method) as nodes:
        folder = configs or Path(scratch)
        if floods:
            files = {key: path and str(path.absolute()) for key, path in (("site", siting.site), ("map", siting.map))}
            paths, fixes = by_flooding(nodes, events, settings, around, folder, map_sigma_m=siting.map_sigma, **files)
        else:
            paths, fixes = by_gossip(nodes, events, settings, around, folder)
        warm_up(floods, around)  # So that one process compiles, and not all of them.
        nodes.start(paths, faults)
        code = writing.write(fixes, len(events))
        if counts:
            nodes.finish()
            print(json.dumps(nodes.counts, sort_keys=True), file=sys.stderr)
    raise typer.Exit(code)
