"""The `[store]` table of the configuration."""

from typing import Annotated

import msgspec

Days = Annotated[int, msgspec.Meta(ge=1, le=36_500)]


class StoreSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Where to store, and for how long. Days that are left out mean for ever."""

    path: str | None = None
    commit_seconds: Annotated[float, msgspec.Meta(gt=0, le=3600)] = 1.0
    """How much a crash may lose."""
    reading_days: Days | None = None
    telegram_days: Days | None = None
    neighbour_days: Days | None = None
    neighbour_limit: Annotated[int, msgspec.Meta(ge=0, le=10**9)] = 100_000
    """Telegrams kept, in all, of meters that the user has never named."""
    outbox_limit: Annotated[int, msgspec.Meta(ge=1, le=10**9)] = 1_000_000
