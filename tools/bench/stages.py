"""Where the time for one frame goes: each step of the decoder, run by itself."""

from collections.abc import Callable, Sequence

import wmbus
from tools.bench.contenders import Contender
from tools.bench.workloads import Sample
from wmbus.decoding import trust
from wmbus.decoding.heading import begin_telegram
from wmbus.decoding.identity import Directory
from wmbus.link import framing
from wmbus.security.secret import Secret
from wmbus.transport import protection, tpl

WHOLE = "The whole of `decode`"


def stages(sample: Sample, repeats: int) -> dict[str, Contender]:
    """For a frame in format A. Each step is given what the steps before it made of that frame."""
    decoder = wmbus.Decoder(sample.key)
    telegram = decoder.decode(sample.frame, "A")
    message, directory = telegram.layers, Directory(decoder.keys, Secret)
    assert message and message.tpl and message.context and message.opened
    tpdu, header, context, data = message.tpdu, message.tpl, message.context, message.opened.data
    identity = directory.identify(message, None)

    def judge() -> None:
        trust.check_chance(telegram, message, identity.meter)
        trust.check_protection(telegram, identity.meter)

    steps: dict[str, Callable[[], object]] = {
        "Link layer with four CRCs": lambda: framing.parse(sample.frame, "A"),
        "Transport header": lambda: tpl.parse(tpdu),
        "Finding the meter and its keys": lambda: directory.identify(message, None),
        "Decryption": lambda: protection.open_message(message, header, context, identity.find_keys),
        "Making the telegram": lambda: begin_telegram(message, identity, None, None),
        "Three records and their readings": lambda: decoder.reader.read(telegram, data),
        "Checks of trust": judge,
        WHOLE: lambda: decoder.decode(sample.frame, "A"),
    }
    return {name: _repeated(step, [sample] * repeats) for name, step in steps.items()}


def _repeated(step: Callable[[], object], samples: list[Sample]) -> Contender:
    def work(batch: Sequence[Sample]) -> None:
        for _ in batch:
            step()

    return Contender(lambda: work, samples)
