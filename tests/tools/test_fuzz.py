"""Every fuzz target on its seeds and a few blind mutations, so that the harnesses keep working."""

import random

import pytest
from click.testing import CliRunner

import wmbus
from tools import fuzz
from tools.fuzz import frames
from tools.fuzz.__main__ import Run, main
from tools.fuzz.target import Target


@pytest.fixture(autouse=True)
def own_seeds_only(monkeypatch):
    monkeypatch.delenv("WMBUS_VECTORS", raising=False)


def mutated(seed, words, rng):
    data = bytearray(seed)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(data) + 1)
        new = rng.choice([rng.randbytes(1), rng.choice(words or [b""])])
        data[at : at + rng.choice([0, len(new), len(new)])] = new
    return bytes(data)


@pytest.mark.parametrize("name", fuzz.NAMES)
def test_target_holds_on_its_seeds_and_their_mutations(name):
    target, rng = fuzz.load(name), random.Random(name)
    seeds = list(target.seeds())
    assert seeds
    for data in [b"", *seeds, *(mutated(rng.choice(seeds), target.words, rng) for _ in range(150))]:
        target.check(data)


def test_the_decoders_seeds_reach_past_every_cipher():
    reached = set()
    for seed in frames.layer_seeds():
        decoder = wmbus.Decoder(frames.key_rings()[seed[0] & 7])
        for frame, framing in frames.script(seed[1:], frames.NOW):
            telegram = decoder.decode(frame, framing, time=frames.NOW)
            if telegram.readings and telegram.security.encrypted:
                reached.add((telegram.security.mode, telegram.security.authenticated))
    assert reached == {(mode, mode >= 7) for mode in (0, 2, 3, 5, 7, 8, 9, 10)}


def test_one_input_is_kept_for_each_kind_of_finding(tmp_path):
    run = Run(Target(lambda data: 1 / data[0], list), tmp_path)
    for data in (b"\1", b"\0a", b"\0b", b""):
        run.attempt(data)
    assert sorted(path.read_bytes() for path in tmp_path.iterdir()) == [b"", b"\0a"]


def test_kept_inputs_are_replayed_without_atheris(tmp_path):
    (tmp_path / "cul" / "findings").mkdir(parents=True)
    (tmp_path / "cul" / "findings" / "mended").write_bytes(b"\0\0\2b0")
    result = CliRunner().invoke(main, ["cul", "--replay", "--folder", str(tmp_path)])
    assert (result.exit_code, result.output[:13]) == (0, "cul: 1 inputs")
