"""`nlosloc network`."""

import contextlib
import json
import sys
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import astuple, replace
from itertools import starmap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer
from typer import Option

from nlosloc.commands.node import Delay, Loss, require_network, warm_up
from nlosloc.commands.options import Seed, Source
from nlosloc.commands.reading import Reading
from nlosloc.commands.siting import Siting
from nlosloc.commands.solving import Bounds, Solving
from nlosloc.commands.writing import Writing
from nlosloc.models.errors import InputError

if TYPE_CHECKING:
    from nlosloc.fix import Fix
    from nlosloc.formats.tables.events import Events
    from nlosloc.inference.settings import Settings
    from nlosloc.models.fix import Estimate
    from nlosloc.models.observations import Event
    from nlosloc.network.launch import Nodes
    from nlosloc.siting import Surroundings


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
    with contextlib.ExitStack() as stack:

        def folder() -> Path:
            chosen = configs or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="nlosloc-")))
            chosen.mkdir(parents=True, exist_ok=True)
            return chosen

        nodes, call = Nodes(method), _Call(events, settings, around, graph, folder, stack)
        paths, fixes = _by_flooding(call, nodes, siting) if floods else _by_gossip(call, nodes)
        warm_up(floods, around)  # So that one process compiles, and not all of them.
        stack.enter_context(contextlib.closing(nodes)).start(paths, faults)
        code = writing.write(fixes, len(events))
        if counts:
            nodes.finish()
            print(json.dumps(nodes.counts, sort_keys=True), file=sys.stderr)
    raise typer.Exit(code)


class _Call(NamedTuple):
    events: "Events"
    settings: "Settings"
    around: "Surroundings"
    graph: str
    folder: Callable[[], Path]
    stack: contextlib.ExitStack


def _by_gossip(call: _Call, nodes: "Nodes") -> "tuple[dict[str, Path], Iterable[Fix]]":
    """Each node's config; and the fixes, to be asked for once the nodes run."""
    from nlosloc.fix import Fix
    from nlosloc.formats.geo.geodesy import on_earth
    from nlosloc.inference.methods import labelled
    from nlosloc.inference.paper.reduction import on_a_plane
    from nlosloc.inference.site.doubt import with_site_doubt
    from nlosloc.library import localised
    from nlosloc.network.plan import free_ports, make_plan, write_nodes

    def events() -> "Iterable[Event]":
        placed = (call.settings.at_site(event, call.around.corrections) for event in call.events)
        return (with_site_doubt(*localised(*each), jointly=False)[0] for each in placed)

    def fix_of(event: "Event") -> Fix:
        found = nodes.fix(event) if event.problem else on_a_plane(event, nodes.fix)
        return Fix(**vars(on_earth(labelled(_doubted(found, event), event), event.frame)), measured=event)

    plan = make_plan(events(), call.graph, call.settings.site.area, call.settings.seed)
    ports = call.stack.enter_context(free_ports(len(plan.first_rows)))
    return write_nodes(plan, events(), ports, call.folder()), map(fix_of, map(plan.adopt, events()))


def _by_flooding(call: _Call, nodes: "Nodes", siting: Siting) -> "tuple[dict[str, Path], Iterable[Fix]]":
    from nlosloc.fix import Fix
    from nlosloc.inference.methods import labelled
    from nlosloc.inference.slips import with_suggestion
    from nlosloc.library import localised
    from nlosloc.network.plan import check_names, free_ports, links_of
    from nlosloc.network.splitting import first_places, write_flooding_nodes
    from nlosloc.running.batch import located

    def fix_of(event: "Event", settings: "Settings") -> Fix:
        """With what only the whole table shows, such as a column that was not read."""
        event, settings = localised(check_names(event), settings)
        found = replace(_doubted(nodes.fix(event), event), frame=event.frame, district=settings.site.district)
        found = labelled(with_suggestion(event, replace(found, area=settings.site.area), settings), event)
        return Fix(**vars(found), measured=event, settings=settings)

    places, area = first_places(call.events), call.settings.site.area
    links = links_of(places, call.graph)
    keys: dict[str, object] = {
        "area": area and astuple(area),
        "seed": call.settings.seed,
        "map_sigma_m": siting.map_sigma,
    }
    keys |= {key: path and str(path.absolute()) for key, path in (("site", siting.site), ("map", siting.map))}
    ports = call.stack.enter_context(free_ports(len(places)))
    paths = write_flooding_nodes(call.events, list(places), links, ports, call.folder(), keys)
    fixes = located(call.events, "posterior", call.settings, call.around, lambda _, placed: starmap(fix_of, placed))
    return paths, fixes


def _doubted(fix: "Estimate", event: "Event") -> "Estimate":
    from nlosloc.inference.methods import table_doubt
    from nlosloc.models.reasons import with_reasons

    return fix if fix.x_m is None or "table-in-doubt" in fix.reasons else with_reasons(fix, table_doubt(event))
