"""Times wmbus beside pymbusparser and pyMeterBus, and prints each result with its goal."""

import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

import click

from tools.bench import workloads
from tools.bench.contenders import Contender, one_shot, ours, python_parser, rust_parser
from tools.bench.processes import BARE_IMPORT, WMBUS, Processes
from tools.bench.report import Report
from tools.bench.stages import WHOLE, stages
from tools.bench.timing import race
from tools.bench.workloads import Sample
from tools.mosquitto import Mosquitto

ROUNDS = 10
SHARE_FOR_PYMETERBUS = 20
"""It is slow enough to be timed on one frame in so many."""
CLEAR_FRAME = "0F44AE0C785634120107780B13436587"


class Bench:
    def __init__(self, folder: Path, meters: int, passes: int) -> None:
        self.report = Report()
        self._folder, self._meters, self._passes = folder, meters, passes
        self._processes = Processes(folder)

    def annex(self) -> None:
        for name, framing, stated in (
            ("N.2.1 without CRCs", "stripped", "stripped"),
            ("N.2.1 without CRCs, framing detected", "stripped", "auto"),
            ("N.2.1 in format A", "A", "A"),
        ):
            samples = workloads.annex(self._meters, framing=framing)
            times = self._side_by_side(name, samples, framing=stated)
            peer = _peer(times)
            self.report.at_least(f"{name}, to `readings`", peer / times["readings"], 3, _AS_FAST)
            self.report.at_least(f"{name}, to `to_json()`", peer / times["json"], 1.5, _AS_FAST)
        alone = race({"readings": one_shot(workloads.annex(self._meters))}, self._passes)
        self.report.times("N.2.1 without CRCs, by `wmbus.decode`", alone["readings"])
        self._side_by_side("Profile B", workloads.annex(self._meters, security_mode=7))

    def profile(self) -> None:
        (sample,) = workloads.annex(1, framing="A")
        times = race(stages(sample, self._meters // 2), self._passes)
        whole = times.pop(WHOLE)
        self.report.steps = times | {"Between the steps": whole - sum(times.values()), WHOLE: whole}

    def fleet(self) -> None:
        samples = workloads.mixed_fleet(self._meters, 3)
        first, later = samples[: self._meters], samples[self._meters :]
        readable = list(rust_parser(later).samples)
        share = f"the {len(readable) / len(later):.0%} that pymbusparser reads"
        times = self._side_by_side(f"Mixed fleet, {share}", readable, heard=first)
        self.report.at_least("Mixed fleet, to JSON", _peer(times) / times["json"], 1, _AS_FAST)
        self._side_by_side("Mixed fleet, all of it", later, heard=first, peers=False)
        self._side_by_side("A meter's first telegram", list(rust_parser(first).samples))

    def scaling(self) -> None:
        few = self._meters // 10
        longer = workloads.mixed_fleet(few, 10 * ROUNDS)
        small, wider = longer[: few * ROUNDS], workloads.mixed_fleet(self._meters, ROUNDS)
        runs = {"small": small, "longer": longer, "wider": wider}
        times = race({name: ours(run, to_json=True) for name, run in runs.items()}, self._passes)
        for name, what in (("longer", "frames"), ("wider", "frames and ten times the meters")):
            growth = 10 * times[name] / times["small"]
            self.report.at_most(f"Ten times the {what}", growth, 11, "times the time")
        short, long = (self._processes.decode_file(run, few) for run in (small, longer))
        growth = long.resident_mb / short.resident_mb
        self.report.at_most(
            "`wmbus decode`, ten times the frames", growth, 1.05, "times the memory"
        )
        used = self._processes.decode_file(wider, self._meters)
        name = f"`wmbus decode` on a file of {len(wider):,} frames, in {used.resident_mb:.0f} MB"
        self.report.times(name, None, 1e6 * used.cpu_s / len(wider))

    def start_up(self) -> None:
        (sample,) = workloads.annex(1)
        commands = {
            "`wmbus decode HEX`": (WMBUS, "decode", CLEAR_FRAME),
            "`wmbus decode HEX --key KEY`": (
                *(WMBUS, "decode", sample.frame.hex()),
                *("--key", sample.key.hex()),
            ),
        }
        times = self._processes.start_up({"bare": BARE_IMPORT, **commands}, 6 * self._passes)
        for name in commands:
            unit = f"times the bare import's {times['bare']:.0f} ms"
            self.report.at_most(name, times[name] / times["bare"], 1.5, unit)

    def idle(self) -> None:
        self._idle("`listen`, idle", [])
        store = ["--db", str(self._folder / "meters.db")]
        if not shutil.which("mosquitto"):
            self._idle("`listen --db`, idle", store)
            return
        with Mosquitto(self._folder) as broker:
            self._idle("`listen --db --mqtt`, idle", [*store, "--mqtt", broker.url])

    def _idle(self, name: str, options: list[str]) -> None:
        seconds = 2 * self._passes
        used = self._processes.idle(options, seconds)
        self.report.at_most(name, used.resident_mb, 50, "MB resident")
        self.report.at_most(name, 100 * used.cpu_s / seconds, 0.5, "% of a core")

    def _side_by_side(
        self,
        name: str,
        samples: list[Sample],
        *,
        framing: str = "stripped",
        heard: list[Sample] | None = None,
        peers: bool = True,
    ) -> dict[str, float]:
        contenders: dict[str, Contender] = {
            "readings": ours(samples, to_json=False, framing=framing, heard=heard or ()),
            "json": ours(samples, to_json=True, framing=framing, heard=heard or ()),
        }
        if peers:
            contenders["rust"] = rust_parser(samples)
            contenders["python"] = python_parser(samples[::SHARE_FOR_PYMETERBUS])
        times = race(contenders, self._passes)
        self.report.times(name, *map(times.get, ("readings", "json", "rust", "python")))
        return times


_AS_FAST = "times as fast as pymbusparser"
PARTS: dict[str, Callable[[Bench], None]] = {
    "annex": Bench.annex,
    "profile": Bench.profile,
    "fleet": Bench.fleet,
    "scaling": Bench.scaling,
    "start-up": Bench.start_up,
    "idle": Bench.idle,
}


def _peer(times: dict[str, float]) -> float:
    if "rust" not in times:
        raise click.ClickException("pymbusparser read none of the frames; has its JSON changed?")
    return times["rust"]


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--meters", default=10_000, type=click.IntRange(1000), show_default=True)
@click.option("--passes", default=5, type=click.IntRange(1), show_default=True)
def main(parts: tuple[str, ...], meters: int, passes: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), meters, passes)
        for part in parts or PARTS:
            click.echo(f"measuring: {part}", err=True)
            PARTS[part](bench)
    click.echo(bench.report.markdown())


if __name__ == "__main__":
    main()
