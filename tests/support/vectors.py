"""Test frames: the project's own, and the outside set that is not part of the repository."""

import json
import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
OUTSIDE = Path(os.environ.get("WMBUS_VECTORS") or ROOT.parent / "shared" / "vectors")
MISSING = f"no outside vectors in {OUTSIDE}; set WMBUS_VECTORS"


def own(name):
    return json.loads((ROOT / "vectors" / f"{name}.json").read_text(encoding="utf-8"))


def outside(name):
    """Every case of an outside set, for use inside a test."""
    if not OUTSIDE.is_dir():
        pytest.skip(MISSING)
    return json.loads((OUTSIDE / f"{name}.json").read_text(encoding="utf-8"))


def outside_case(name, case_name):
    return next(case for case in outside(name) if case["name"] == case_name)


def outside_params(name, where=lambda case: True):
    """The cases of an outside set, for `pytest.mark.parametrize`."""
    if not OUTSIDE.is_dir():
        return [pytest.param(None, marks=pytest.mark.skip(reason=MISSING))]
    cases = filter(where, outside(name))
    return [pytest.param(case, id=case.get("name") or case["what"]) for case in cases]
