"""Running the installed `wmbus` command, and finding system programs."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

WMBUS = str(Path(sys.executable).with_name("wmbus"))


def run_wmbus(*args, timeout=60, **options):
    command = [WMBUS, *map(str, args)]
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def system_program(name):
    path = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    return path or pytest.skip(f"{name} is not installed")


def wait_until(condition, timeout=30):
    """Poll until the condition gives something true, and return that."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still not true after {timeout} s"
        time.sleep(0.02)
    return result
