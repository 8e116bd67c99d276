"""The wires to a CC1101 as Linux offers them: an SPI device, and perhaps a GPIO line for GDO2."""

import contextlib
import errno
import fcntl
import re
from typing import NamedTuple

from dongles.errors import DongleError, SettingError

SPEED_HZ = 4_000_000
# Even with GDO2 wired, the chip is looked after and a request to stop is seen this often.
WAIT_S = 0.25

_WHY_NOT_OPEN = {
    errno.ENOENT: "{name} does not exist. Switch SPI on (`sudo raspi-config nonint do_spi 0`)",
    errno.EACCES: "no permission to open {name}. Join the spi group and log in again",
    errno.EAGAIN: "{name} is busy: another program is using it. Stop that program",
    errno.ENOTTY: "{name} is not an SPI device. A CC1101 behind USB is `--dongle cul`",
}


class Wiring(NamedTuple):
    path: str
    gdo2: int | None = None
    gpiochip: int = 0


def parse_wiring(device: str) -> Wiring:
    """`/dev/spidev0.0`, or `/dev/spidev0.0?gdo2=25&gpiochip=0`."""
    path, _, query = device.partition("?")
    numbers = {}
    for option in filter(None, query.split("&")):
        if not (found := re.fullmatch("(gdo2|gpiochip)=([0-9]{1,3})", option)):
            raise SettingError(f"{path} has no option {option!r}; write it like {path}?gdo2=25")
        numbers[found[1]] = int(found[2])
    return Wiring(path, **numbers)


class Wires:
    """Opened exclusively. Raises `DongleError`, with the cause and the remedy."""

    def __init__(self, wiring: Wiring) -> None:
        try:
            from periphery import SPI, CdevGPIO
        except ImportError:
            raise SettingError("a CC1101 needs the spi extra: pip install 'wmbus[spi]'") from None
        with contextlib.ExitStack() as opened:
            try:
                self._spi = SPI(wiring.path, 0, SPEED_HZ)
                opened.callback(self._spi.close)
                fcntl.flock(self._spi.fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                template = _WHY_NOT_OPEN.get(error.errno or 0, "cannot open {name}: {why}")
                raise DongleError(template.format(name=wiring.path, why=error.strerror)) from error
            self._gdo2 = None
            if wiring.gdo2 is not None:
                lines = f"/dev/gpiochip{wiring.gpiochip}"
                try:
                    self._gdo2 = CdevGPIO(lines, wiring.gdo2, "in", edge="rising")
                except OSError as error:
                    why = f"cannot use line {wiring.gdo2} of {lines}: {error.strerror}"
                    raise DongleError(f"{why}. Join the gpio group, or omit ?gdo2") from error
                opened.callback(self._gdo2.close)
            self._opened = opened.pop_all()

    def transfer(self, data: bytes) -> bytes:
        return bytes(self._spi.transfer(data))

    def wait_for_sync(self) -> bool:
        """Sleep until GDO2 tells of a sync word. False if it is not wired, or is high already."""
        if self._gdo2 is None or self._gdo2.read():
            return False
        if self._gdo2.poll(WAIT_S):
            self._gdo2.read_event()
        return True

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._opened.close()
