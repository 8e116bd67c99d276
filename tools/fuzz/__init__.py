"""Coverage-guided fuzzers. `python -m tools.fuzz --help` runs them; see docs/robustness.md."""

import importlib

from tools.fuzz.target import Target

STICKS = ("im871a", "iu891a", "amb8465", "amb3665", "cul", "rc1180")
_MODULES = {
    **dict.fromkeys(STICKS, "sticks"),
    "cc1101": "chips",
    "wired": "wired",
    "text": "texts",
    "keys": "key_files",
    "decoder": "frames",
    "payloads": "frames",
    "dlms": "frames",
}
NAMES = tuple(_MODULES)


def load(name: str) -> Target:
    """Imports the product only now, so that the fuzzer can instrument it."""
    target: Target = importlib.import_module(f"tools.fuzz.{_MODULES[name]}").TARGETS[name]
    return target
