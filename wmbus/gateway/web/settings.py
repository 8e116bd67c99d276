"""The `[web]` table of the configuration."""

import msgspec


class WebSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Where the page is served, and to whom."""

    listen: str | int | None = None
    """`[HOST:]PORT`. Without a host, only this machine is served."""
    password_file: str | None = None
    allowed_hosts: list[str] = []
    """Further names under which browsers reach the page."""
    time_zone: str | None = None
    """Whose hours, days and months the charts show. By default, the machine's."""
