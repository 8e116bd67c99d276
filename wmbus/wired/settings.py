"""A `[[wired]]` table of the config: one bus, and the meters to poll on it."""

import msgspec

from wmbus.durations import parse_duration
from wmbus.errors import UsageError
from wmbus.wired.addresses import parse_answering_target
from wmbus.wired.requests import check_baud

DEFAULT_BAUD = 2400
DEFAULT_RETRIES = 2
DEFAULT_INTERVAL = "15m"
MAX_RETRIES = 10
MAX_TIMEOUT_S = 60


class WiredSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    device: str
    addresses: list[int | str]
    interval: str | float = DEFAULT_INTERVAL
    baud: int = DEFAULT_BAUD
    timeout: str | float | None = None
    retries: int = DEFAULT_RETRIES

    def __post_init__(self) -> None:
        if not self.addresses:
            raise UsageError("name a meter to poll; `wmbus wired scan` finds their addresses")
        for address in self.addresses:
            parse_answering_target(address)
        parse_duration(self.interval)
        check_line_settings(self.baud, self.timeout_s, self.retries)

    @property
    def timeout_s(self) -> float | None:
        return None if self.timeout is None else parse_duration(self.timeout)


def check_line_settings(baud: int, timeout: float | None, retries: int) -> None:
    check_baud(baud)
    if timeout is not None and not 0 < timeout <= MAX_TIMEOUT_S:
        raise UsageError(f"the timeout is more than 0 and at most {MAX_TIMEOUT_S} seconds")
    if retries not in range(MAX_RETRIES + 1):
        raise UsageError(f"retries is a number from 0 to {MAX_RETRIES}")
