"""`nlosloc node`."""

import os
import signal
import sys
import threading
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from nlosloc.models.extras import require

Loss = Annotated[float, Option(metavar="SHARE", help="For rehearsals: drop this share of packets, like 0.2.")]
Delay = Annotated[float, Option(metavar="SECONDS", help="For rehearsals: hold each packet back by up to this long.")]


def require_network() -> None:
    for module in ("zmq", "msgspec"):
        require(module, "network")


def node(
    config: Annotated[Path, Argument(metavar="CONFIG", help="The node's TOML file.")],
    site: Annotated[
        Path | None, Option(metavar="SITE.toml", help="The calibration, from which it takes its own.")
    ] = None,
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
    if tethered:
        threading.Thread(target=_end_with_parent, daemon=True).start()
    require_network()
    from nlosloc.formats.site_file import read_site
    from nlosloc.network.config import read_config
    from nlosloc.network.serve import Server
    from nlosloc.network.sockets import Faults

    own = read_config(config)
    server = Server(
        own, Faults(loss, delay), sys.stdout, read_site(site).corrections().sensor(own.name) if site else None
    )
    serving = True
    raise typer.Exit(server.run(lambda: stopping))


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(0)
