"""Which meters the user asked for, as in `--meter 12345678`, `'1234*'` or `'!12340001'`."""

import fnmatch
import re
from collections.abc import Iterable

from wmbus.errors import KeyFormatError, UsageError
from wmbus.keys.ids import ID_DIGITS, Selector, parse_id
from wmbus.link.address import Address
from wmbus.telegram import Telegram

# Beyond what key files allow, since a bill may show only an id's last digits.
_PATTERN = r"(?=.*(?:\?|\*.))[0-9A-F*?]{1,9}"


class _Ids:
    """Ids in every spelling that key files take, and patterns with `*` and `?` anywhere."""

    def __init__(self, items: Iterable[str]) -> None:
        self.exact: dict[str, list[Selector]] = {}
        self._prefixes: list[Selector] = []
        self._patterns: list[str] = []
        for item in items:
            if re.fullmatch(_PATTERN, item):
                self._patterns.append(item if "*" in item else item.zfill(ID_DIGITS))
            elif (selector := parse_id(item)).id.endswith("*"):
                self._prefixes.append(selector)
            else:
                self.exact.setdefault(selector.id, []).append(selector)

    def __bool__(self) -> bool:
        return bool(self.exact or self._prefixes or self._patterns)

    def __contains__(self, address: Address) -> bool:
        selectors = (*self.exact.get(address.id, ()), *self._prefixes)
        return any(selector.matches(address) for selector in selectors) or any(
            fnmatch.fnmatchcase(address.id, pattern) for pattern in self._patterns
        )

    def cover(self, telegram: Telegram) -> bool:
        """The id on the case may be the meter's, or that of its radio adapter."""
        addresses = (telegram.address, telegram.sender)
        return bool(self) and any(address in self for address in addresses if address)


class Selection:
    """The meters to let through. Where none is named, that is every one not left out by `!`."""

    def __init__(self, meters: Iterable[str | int] | str | int = ()) -> None:
        lists = [meters] if isinstance(meters, str | int) else meters
        items = [item.strip().upper() for text in lists for item in str(text).split(",")]
        try:
            self._named = _Ids(item for item in items if not item.startswith("!"))
            self._left_out = _Ids(item[1:] for item in items if item.startswith("!"))
        except KeyFormatError as error:
            raise UsageError(str(error)) from None

    @property
    def ids(self) -> set[str]:
        """The ids that were given in full."""
        return set(self._named.exact)

    def names(self, telegram: Telegram) -> bool:
        return self._named.cover(telegram) and not self._left_out.cover(telegram)

    def admits(self, telegram: Telegram) -> bool:
        named = not self._named or self._named.cover(telegram)
        return named and not self._left_out.cover(telegram)
