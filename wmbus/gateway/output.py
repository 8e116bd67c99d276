"""What the gateway asks of a place that telegrams go to."""

from abc import ABC, abstractmethod

from wmbus.telegram import Telegram


class Output(ABC):
    """Standard output, the store, a broker or the web page.

    An output never holds up reception or another output: it queues, within a bound, and reports
    its own troubles through `logging`.
    """

    @abstractmethod
    async def start(self) -> None:
        """Get ready. Raise `wmbus.Error` only for what waiting cannot mend."""

    @abstractmethod
    def put(self, telegram: Telegram, *, ours: bool) -> None:
        """Take a telegram without blocking. It is `ours` if the user has named its meter."""

    async def drain(self) -> None:  # noqa: B027
        """Wait while the queue is nearly full. Only input that can wait, such as a file, asks."""

    @abstractmethod
    async def stop(self) -> None:
        """Deliver what can be delivered in a few seconds, and let go."""
