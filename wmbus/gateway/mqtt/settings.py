"""The `[mqtt]` table of the configuration."""

from typing import Annotated

import msgspec

SCHEMES = ("mqtt://", "mqtts://")


class MqttSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The broker to publish to. An `mqtt://` device shares its password and certificates."""

    url: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    name: str | None = None
    """What this gateway is called on the broker. By default, something that no other is."""
    all_meters: bool = False
    on_change: bool = False
    heartbeat_seconds: Annotated[float, msgspec.Meta(gt=0)] = 900.0
    hold_jumps: bool = True
    discovery: bool = True
    discovery_prefix: str = "homeassistant"
    forward: bool = False

    def __repr__(self) -> str:
        return "MqttSettings(<hidden>)"  # The URL may hold a password.

    def __rich_repr__(self) -> list[tuple[str, object]]:
        return []


def is_broker(device: str) -> bool:
    return device.lower().startswith(SCHEMES)
