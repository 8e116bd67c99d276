"""How each decoder is called, and how to tell that it really read a frame."""

import json
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import meterbus
import pymbusparser

import wmbus
from tools.bench.workloads import Sample

Work = Callable[[Sequence[Sample]], None]
"""Decodes every sample, and keeps no result."""


class Contender(NamedTuple):
    start: Callable[[], Work]
    """Gives a decoder that has not yet seen the frames to be timed."""
    samples: Sequence[Sample]


def ours(
    samples: Sequence[Sample],
    *,
    to_json: bool,
    framing: str = "auto",
    heard: Sequence[Sample] = (),
) -> Contender:
    """A `wmbus.Decoder` with every meter's key, which has already been given `heard`."""
    keys = {sample.meter_id: sample.key for sample in samples}
    check = wmbus.Decoder(keys)
    for sample in samples:
        _check_ours(sample, check.decode(sample.frame, framing))

    def start() -> Work:
        decoder = wmbus.Decoder(keys)

        def work(batch: Sequence[Sample]) -> None:
            for sample in batch:
                telegram = decoder.decode(sample.frame, framing)
                _ = telegram.to_json() if to_json else telegram.readings

        work(heard)
        return work

    return Contender(start, samples)


def one_shot(samples: Sequence[Sample]) -> Contender:
    """`wmbus.decode`, called for each frame."""
    for sample in samples:
        _check_ours(sample, wmbus.decode(sample.frame, sample.key))

    def work(batch: Sequence[Sample]) -> None:
        for sample in batch:
            _ = wmbus.decode(sample.frame, sample.key).readings

    return Contender(lambda: work, samples)


def rust_parser(samples: Sequence[Sample]) -> Contender:
    """pymbusparser, on the samples that it can read. It is handed each meter's key."""

    def work(batch: Sequence[Sample]) -> None:
        for sample in batch:
            pymbusparser.render(sample.frame, "json", key=sample.key)

    return Contender(lambda: work, list(filter(_rust_parser_reads, samples)))


def python_parser(samples: Sequence[Sample]) -> Contender:
    """pyMeterBus, on the samples that it can read."""
    for sample in samples:
        meterbus.add_wmbus_encryption_key(bytes.fromhex(sample.meter_id), sample.key)

    def work(batch: Sequence[Sample]) -> None:
        for sample in batch:
            meterbus.load(sample.frame).to_JSON()

    return Contender(lambda: work, list(filter(_python_parser_reads, samples)))


def _check_ours(sample: Sample, telegram: wmbus.Telegram) -> None:
    values = [record.value for record in telegram.records]
    found = (
        telegram.state,
        len(values),
        values[:1],
        sample.first_value in telegram.readings.values(),
    )
    if found != ("ok", sample.records, [sample.first_value], True):
        raise SystemExit(f"wmbus misread {sample.frame.hex()}: {telegram.to_json()}")


def _rust_parser_reads(sample: Sample) -> bool:
    try:
        records = json.loads(pymbusparser.render(sample.frame, "json", key=sample.key))["records"]
    except ValueError:
        return False
    return len(records) == sample.records and _agrees(records[0]["value"]["value"], sample)


def _python_parser_reads(sample: Sample) -> bool:
    try:
        telegram = meterbus.load(sample.frame)
        telegram.to_JSON()
    except Exception:  # It raises whatever its code runs into.
        return False
    records = telegram.records
    return len(records) == sample.records and _agrees(records[0].interpreted["value"], sample)


def _agrees(value: str | float, sample: Sample) -> bool:
    """The peers give energy in Wh."""
    return any(math.isclose(float(value), sample.first_value * unit) for unit in (1, 1000))
