"""Runs one fuzz target under atheris, and keeps one input for each kind of finding."""

import hashlib
import os
import sys
import tempfile
import time
import traceback
from pathlib import Path

import click

from tools.fuzz import NAMES, load
from tools.fuzz.target import Target

SLOW_S = 2.0
"""Processor time for one input, with instrumentation, that counts as a finding."""


class Run:
    """Goes on after a finding, where libFuzzer would stop at the first."""

    def __init__(self, target: Target, findings: Path) -> None:
        self._target, self._findings = target, findings
        self._started = time.monotonic()
        self.kinds: set[str] = set()
        self.executions = 0
        self.slowest = 0.0

    def attempt(self, data: bytes) -> None:
        self.executions += 1
        began = time.process_time()
        try:
            self._target.check(data)
            spent = time.process_time() - began
            self.slowest = max(self.slowest, spent)
            assert spent < SLOW_S, "an input takes long"
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            kind = f"{type(error).__name__}-{Path(place.filename).stem}-{place.lineno}"
            if kind not in self.kinds:
                self.kinds.add(kind)
                (self._findings / kind).write_bytes(data)
                click.echo(f"FINDING {self._findings / kind}\n{traceback.format_exc()}", err=True)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    def __str__(self) -> str:
        return (
            f"{self.executions} inputs in {self.seconds:.0f} s ({time.process_time():.0f} s of "
            f"processor), slowest {self.slowest * 1000:.0f} ms, {len(self.kinds)} findings"
        )


def fuzz(name: str, folder: Path, minutes: float) -> None:
    import atheris

    # Left open, since the product imports much of itself only when an input needs it.
    atheris.instrument_imports(
        include=["wmbus", "dongles"], enable_loader_override=False
    ).__enter__()
    target = load(name)
    for seed in target.seeds():
        (folder / "corpus" / hashlib.sha1(seed).hexdigest()).write_bytes(seed)
    words = ["".join(f"\\x{byte:02x}" for byte in word) for word in target.words or [b"\0"]]
    (folder / "words").write_text("".join(f'"{word}"\n' for word in words))
    run = Run(target, folder / "findings")

    def attempt(data: bytes) -> None:
        run.attempt(data)
        if run.seconds > 60 * minutes:
            click.echo(f"{name}: {run}")
            os._exit(bool(run.kinds))  # libFuzzer never returns

    options = [f"-dict={folder}/words", f"-max_len={target.longest}", "-timeout=300"]
    options += ["-len_control=5", f"-artifact_prefix={folder}/findings/"]
    atheris.Setup([sys.argv[0], *options, str(folder / "corpus")], attempt)
    atheris.Fuzz()


@click.command()
@click.argument("name", metavar="TARGET", type=click.Choice(NAMES))
@click.option("--minutes", default=10.0, show_default=True)
@click.option("--folder", type=Path, help="For corpus and findings. [default: a temporary one]")
@click.option("--replay", is_flag=True, help="Only run the kept inputs once, without atheris.")
def main(name: str, minutes: float, folder: Path | None, replay: bool) -> None:
    """Fuzz a TARGET. The exit status is 1 if anything was found."""
    folder = (folder or Path(tempfile.mkdtemp(prefix="wmbus-fuzz-"))) / name
    for part in ("corpus", "findings"):
        (folder / part).mkdir(parents=True, exist_ok=True)
    if not replay:
        fuzz(name, folder, minutes)
    run = Run(load(name), folder / "findings")
    for path in sorted(folder.glob("*/*")):
        run.attempt(path.read_bytes())
    click.echo(f"{name}: {run}")
    sys.exit(bool(run.kinds))


if __name__ == "__main__":
    main()
