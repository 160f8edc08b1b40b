"""A node's ZeroMQ sockets: one that listens, and one that dials each neighbour."""

import contextlib
import heapq
import random
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import zmq
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils.monitor import recv_monitor_message

from nlosloc.models.errors import InputError
from nlosloc.network.config import Config
from nlosloc.network.keys import KeyPair
from nlosloc.network.wire import MOST_BYTES

MOST_AT_ONCE = 256
_QUEUE, _LINGER_MS, _MOST_DELAYED = 256, 500, 10_000
_REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL


@dataclass(frozen=True)
class Faults:
    """For rehearsals: the share of packets to drop, and the longest random delay in seconds."""

    loss: float = 0.0
    delay: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.loss < 1:
            raise InputError(f"--loss is {self.loss}. Give a share from 0 to below 1, like 0.2.")
        if not 0 <= self.delay <= 5:
            raise InputError(f"--delay is {self.delay}. Give from 0 to 5 seconds, like 0.05.")


class Sockets:
    def __init__(self, config: Config, keys: KeyPair | None, faults: Faults, counts: Counter[str]) -> None:
        self._config, self._keys, self._faults, self._counts = config, keys, faults, counts
        self._neighbours = {neighbour.name: neighbour for neighbour in config.neighbours}
        self._owners = {neighbour.public_key: neighbour.name for neighbour in config.neighbours}
        self._delayed: list[tuple[float, str, bytes]] = []
        self._random = random.Random()
        self._outlets: dict[str, zmq.Socket[bytes]] = {}
        with contextlib.ExitStack() as stack:
            self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
            stack.callback(self._context.destroy, _LINGER_MS)
            if keys:
                authenticator = ThreadAuthenticator(self._context)
                authenticator.start()
                stack.callback(authenticator.stop)
                authenticator.configure_curve_callback(credentials_provider=self)
            self._listen()
            for name in self._neighbours:
                self.dial(name)
            self.close = stack.pop_all().close

    def callback(self, domain: str, key: bytes) -> bool:
        """The authenticator's question: may this key connect?"""
        return key.decode() in self._owners

    def _socket(self, kind: int, address: str) -> "zmq.Socket[bytes]":
        socket = self._context.socket(kind)
        socket.ipv6, socket.hwm, socket.maxmsgsize = "[" in address, _QUEUE, 2 * MOST_BYTES
        if self._keys:
            socket.curve_publickey, socket.curve_secretkey = self._keys.public.encode(), self._keys.secret.encode()
        return socket

    def _listen(self) -> None:
        address = self._config.address
        self._inlet = self._socket(zmq.PULL, address)
        self._inlet.curve_server = self._keys is not None
        self._inlet.tcp_keepalive = 1  # Or a connection whose cable was pulled would be held for ever.
        self._monitor = self._inlet.get_monitor_socket(_REFUSALS)
        try:
            self._inlet.bind(address.replace("//localhost:", "//127.0.0.1:"))
        except zmq.ZMQError as error:
            reason = zmq.strerror(error.errno or 0)
            raise InputError(f"Cannot listen at {address}: {reason}. Give a free port of this machine.") from None
        self._poller = zmq.Poller()
        for socket in (self._inlet, self._monitor):
            self._poller.register(socket, zmq.POLLIN)

    def dial(self, name: str) -> None:
        """Connect afresh. ZeroMQ does not by itself after a refusal, nor soon after a cable is pulled."""
        if name in self._outlets:
            self._outlets[name].close(0)
        neighbour = self._neighbours[name]
        socket = self._outlets[name] = self._socket(zmq.PUSH, neighbour.address)
        socket.immediate = True  # Queue nothing for an absent neighbour: the link sends again what matters.
        if neighbour.public_key:
            socket.curve_serverkey = neighbour.public_key.encode()
        try:
            socket.connect(neighbour.address)
        except zmq.ZMQError as error:
            raise InputError(f"Cannot dial {name} at {neighbour.address}: {zmq.strerror(error.errno or 0)}.") from None

    def send(self, name: str, packet: bytes, now: float) -> None:
        self._counts.update(packets_sent=1, bytes_sent=len(packet))
        if self._random.random() >= self._faults.loss and len(self._delayed) < _MOST_DELAYED:
            heapq.heappush(self._delayed, (now + self._random.uniform(0, self._faults.delay), name, packet))

    def send_now(self, name: str, packet: bytes) -> None:
        with contextlib.suppress(zmq.Again):
            self._outlets[name].send(packet, zmq.NOBLOCK)

    def exchange(self, now: float, wait: float) -> Iterator[tuple[bytes, str | None]]:
        """Send what is due, wait a while for packets, and yield each with the neighbour whose key it came under."""
        while self._delayed and self._delayed[0][0] <= now:
            self.send_now(*heapq.heappop(self._delayed)[1:])
        if self._delayed:
            wait = min(wait, self._delayed[0][0] - now)
        ready = dict(self._poller.poll(1 + int(1000 * wait) if wait > 0 else 0))
        with contextlib.suppress(zmq.Again):
            for _ in range(MOST_AT_ONCE * (self._monitor in ready)):
                recv_monitor_message(self._monitor, zmq.NOBLOCK)
                self._counts["refused_connections"] += 1
        with contextlib.suppress(zmq.Again):
            for _ in range(MOST_AT_ONCE):
                frame = self._inlet.recv(zmq.NOBLOCK, copy=False)
                yield frame.bytes, self._owners.get(str(frame.get("User-Id")), "") if self._keys else None
