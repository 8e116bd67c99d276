"""The benchmark's results as Markdown tables."""

import platform
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path


class Report:
    def __init__(self) -> None:
        self._goals: list[Sequence[str]] = []
        self._times: list[Sequence[str]] = []
        self.steps: dict[str, float] = {}
        """Microseconds for each step of decoding one frame."""

    def at_least(self, measure: str, result: float, goal: float, unit: str) -> None:
        self._goal(measure, f"{result:.2f} {unit}", f"at least {goal:g}", result >= goal)

    def at_most(self, measure: str, result: float, goal: float, unit: str) -> None:
        self._goal(measure, f"{result:.2f} {unit}", f"at most {goal:g}", result <= goal)

    def times(self, workload: str, *microseconds: float | None) -> None:
        """wmbus to readings and to JSON, pymbusparser, pyMeterBus. None was not timed."""
        cells = ["" if time is None else f"{time:.1f}" for time in microseconds]
        self._times.append([workload, *cells, *[""] * (4 - len(cells))])

    def markdown(self) -> str:
        columns = ("wmbus to `readings`", "wmbus to JSON", "pymbusparser", "pyMeterBus")
        tables: dict[Sequence[str], Sequence[Sequence[str]]] = {
            ("Measure", "Result", "Goal", "Verdict"): self._goals,
            ("µs a frame", *columns): self._times,
            ("N.2.1 in format A", "µs"): [(name, f"{us:.1f}") for name, us in self.steps.items()],
        }
        filled = (_table(heading, rows) for heading, rows in tables.items() if rows)
        return "\n\n".join((_machine(), *filled))

    def _goal(self, measure: str, result: str, goal: str, is_met: bool) -> None:
        self._goals.append((measure, result, goal, "met" if is_met else "**missed**"))


def _table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (heading, *rows)]
    return "\n".join((lines[0], "|---" * len(heading) + "|", *lines[1:]))


def _machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    peers = ", ".join(f"{name} {version(name)}" for name in ("pymbusparser", "pyMeterBus"))
    return f"{next(names, platform.machine())}, Python {platform.python_version()}, {peers}."
