"""When a node whose input has ended may stop: once every node that it can reach has said the same."""

from nlosloc.network.wire import MOST_NODES, Ended, Rejected


class Ending:
    def __init__(self, name: str, edition: int) -> None:
        self._name, self._edition = name, edition
        self._ended: dict[str, Ended] = {}

    def announce(self, links: list[str]) -> Ended | None:
        """The message that says this node has ended, unless it has been sent with these links."""
        if self._name in self._ended and self._ended[self._name].links == tuple(links):
            return None
        self._edition += 1
        self._ended[self._name] = Ended(self._name, self._edition, tuple(links))
        return self._ended[self._name]

    def hear(self, message: Ended) -> None:
        known = self._ended.get(message.author)
        if message.author == self._name or (known and message.edition <= known.edition):
            raise Rejected("repeated")
        if not known and len(self._ended) >= 2 * MOST_NODES:
            raise Rejected("overflow")
        self._ended[message.author] = message

    def on_arrival(self, neighbour: str) -> list[Ended]:
        """What to tell a neighbour that has just come. It may have new input, and this node has a new link."""
        self._ended.pop(neighbour, None)
        self._ended.pop(self._name, None)
        return list(self._ended.values())

    @property
    def everywhere(self) -> bool:
        reached = [self._name]
        for name in reached:
            if name not in self._ended:
                return False
            reached += [other for other in self._ended[name].links if other not in reached]
        return True
