"""`nlosloc node`."""

import json
import os
import queue
import signal
import sys
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from nlosloc.commands.siting import Siting
from nlosloc.models.errors import InputError
from nlosloc.models.extras import require

if TYPE_CHECKING:
    from nlosloc.siting import Surroundings

Loss = Annotated[float, Option(metavar="SHARE", help="For rehearsals: drop this share of packets, like 0.2.")]
Delay = Annotated[float, Option(metavar="SECONDS", help="For rehearsals: hold each packet back by up to this long.")]


def require_network() -> None:
    for module in ("zmq", "msgspec"):
        require(module, "network")


def node(
    config: Annotated[Path, Argument(metavar="CONFIG", help="The node's TOML file.")],
    siting: Siting,
    loss: Loss = 0.0,
    delay: Delay = 0.0,
    tethered: Annotated[bool, Option("--tethered", hidden=True)] = False,
) -> None:
    """Run one sensor of a network, and print each fix that the nodes agree on as a line of JSON.

    It runs until Ctrl-C or SIGTERM, or until the input of every node has ended. Exits with 1 if by then some row
    was dropped or some event has no position, and with 2 if the config or the input is unusable.
    """
    serving = stopping = False

    def stop(*_: object) -> None:
        nonlocal stopping
        if stopping or not serving:  # Nothing is open yet, and the compiler would swallow an exception.
            os._exit(0)
        stopping = True

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
    deaths: queue.SimpleQueue[str] = queue.SimpleQueue()
    if tethered:
        threading.Thread(target=_follow_parent, args=(deaths,), daemon=True).start()
    require_network()
    from nlosloc.network.config import read_config
    from nlosloc.network.serve import Server
    from nlosloc.network.sockets import Faults
    from nlosloc.siting import Surroundings

    own, faults = read_config(config), Faults(loss, delay)
    sigma = own.map_sigma_m if siting.map_sigma is None else siting.map_sigma
    if siting.map and not own.floods:
        raise InputError(f'EM cannot use --map. Leave it out, or set method = "posterior" in {config}.')
    around, profile = Surroundings.of(siting.map or own.map, sigma, siting.site or own.site), own.profile()
    if own.floods:
        from nlosloc.nodes import solving

        profile = solving(profile, around)
    elif around.corrections.stretch.value or around.corrections.sensor(own.name).drifts:
        raise InputError(
            f'A node of EM cannot correct a wave speed or a drift, and the site file has one. Set method = "posterior" '
            f"in {config}."
        )
    warm_up(own.floods, around)
    server = Server(own, profile, faults, sys.stdout, around.corrections.sensor(own.name), deaths, tethered)
    serving = True
    raise typer.Exit(server.run(lambda: stopping))


def warm_up(floods: bool, around: "Surroundings") -> None:
    if floods:
        from nlosloc.nodes import warm_up_posterior

        warm_up_posterior(around)
    else:
        from nlosloc.network.warm_up import warm_up

        warm_up()


def _follow_parent(deaths: "queue.SimpleQueue[str]") -> None:
    """It names each node that has died, and closes the pipe to end this one."""
    with open(0, "rb", closefd=False) as pipe:
        for line in pipe:
            deaths.put(json.loads(line))
    os._exit(0)
