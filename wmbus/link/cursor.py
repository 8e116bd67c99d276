"""Reads the optional fields of a header one after another, and notes where each one lay."""

from wmbus.errors import DamagedError


class Cursor:
    __slots__ = ("_data", "_offset", "fields")

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._offset = 0
        self.fields: list[tuple[str, bytes]] = []
        """What has been taken, by name."""

    def take(self, name: str, size: int) -> bytes:
        field = self._data[self._offset : self._offset + size]
        if len(field) != size:
            raise DamagedError(f"the frame ends inside its {name}")
        self._offset += size
        self.fields.append((name, field))
        return field

    def number(self, name: str, size: int = 1) -> int:
        return int.from_bytes(self.take(name, size), "little")

    @property
    def rest(self) -> bytes:
        return self._data[self._offset :]
