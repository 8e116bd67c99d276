"""Finding the model of a meter, among the user's profiles and then the built-in ones.

Every start reads the built-in folder, so that is done without importing pathlib.
"""

import os
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache

from wmbus.errors import UsageError
from wmbus.link.address import Address
from wmbus.meters.alarms import STATUS_ALARMS
from wmbus.meters.model import Model, Product

BUILT_IN = os.path.join(os.path.dirname(__file__), "profiles")  # noqa: PTH118, PTH120
"""Each file is named after the manufacturers in it, so that only those heard are ever read."""
MAX_FILES = 1000
REMEMBERED_PRODUCTS = 1024


class Models:
    """Model profiles. The user's own come before the built-in ones."""

    def __init__(self, own: Iterable[Product] = ()) -> None:
        self._own = tuple(own)
        self._find = lru_cache(maxsize=REMEMBERED_PRODUCTS)(self._search)

    def find(self, address: Address | None, name: str | None = None) -> Model | None:
        """The model by its profile's id or product name if that is known, else by address."""
        return self._find(
            address and (address.manufacturer, address.version, address.device_type), name
        )

    def __iter__(self) -> Iterator[Product]:
        yield from self._own
        for file in _built_in_files():
            yield from _read_built_in(file)

    def _search(self, kind: tuple[str, int, int] | None, name: str | None) -> Model | None:
        matches = list(self._matches(*kind)) if kind else []
        if name:
            wanted = name.casefold()
            for products in (matches, self):
                for product in products:
                    if wanted == product.model.name.casefold():
                        return product.model
                    if wanted == product.profile.id.casefold():
                        return product.profile
        return matches[0].model if matches else None

    def _matches(self, maker: str, version: int, device_type: int) -> Iterator[Product]:
        files = (file for file in _built_in_files() if maker in file.split("-"))
        for products in (self._own, *map(_read_built_in, files)):
            covering = (
                product for product in products if product.covers(maker, version, device_type)
            )
            yield from sorted(covering, key=lambda product: not product.versions)


def load_models(folder: str | os.PathLike[str]) -> Models:
    """The built-in profiles, and those of every `.toml` file in a folder (or of one such file)."""
    from pathlib import Path

    from wmbus.meters.model_file import read_profiles

    path = Path(folder).expanduser()
    try:
        files = [path] if path.is_file() else [path / name for name in _profile_names(path)]
    except OSError as error:
        raise UsageError(
            f"cannot read the models in {path}: {error.strerror}; name a folder of .toml files"
        ) from None
    if len(files) > MAX_FILES:
        raise UsageError(f"{path} has over {MAX_FILES} model files; put several models in a file")
    return Models(product for file in files for product in read_profiles(file))


def alarm_names(
    address: Address | None, model: str | None = None, models: Models | None = None
) -> list[str]:
    """Every name that can appear in this meter's `alarms`."""
    found = (models or Models()).find(address, model)
    return list(dict.fromkeys((*STATUS_ALARMS, *(found.alarm_names if found else ()))))


def _profile_names(folder: str | os.PathLike[str]) -> list[str]:
    names = sorted(os.listdir(folder))  # noqa: PTH208
    return [name for name in names if name.lower().endswith(".toml") and not name.startswith(".")]


@cache
def _built_in_files() -> list[str]:
    return sorted(name.removesuffix(".toml") for name in _profile_names(BUILT_IN))


@cache
def _read_built_in(file: str) -> list[Product]:
    from wmbus.meters.model_file import read_profiles

    return read_profiles(f"{BUILT_IN}/{file}.toml")
