"""A meter's transmission as an SDR would sample it, and stand-ins for the SDR's programs."""

import cmath
import random
import sys

CHIP_RATES = {"T": 100_000, "C": 100_000, "S": 32_768}
SAMPLE_RATES = {"T": 1_200_000, "C": 1_200_000, "S": 1_000_000}
DEVIATION_HZ = 50_000


def modulate(chips, mode):
    """2-FSK between stretches of silence, with noise, as 8-bit I and Q."""
    rate, noise = SAMPLE_RATES[mode[0]], random.Random(1)
    per_chip = rate / CHIP_RATES[mode[0]]
    step = {"0": -cmath.tau * DEVIATION_HZ / rate, "1": cmath.tau * DEVIATION_HZ / rate}
    chips, phase, signal = "01" * 8 + chips + "01" * 4, 0, []
    for at in range(int(len(chips) * per_chip)):
        phase += step[chips[int(at / per_chip)]]
        signal.append(cmath.rect(90, phase))
    silence = [0j] * (rate // 50)
    parts = (part for sample in silence + signal + silence for part in (sample.real, sample.imag))
    return bytes(round(127.5 + part + noise.uniform(-2, 2)) for part in parts)


def fake_program(folder, name, body):
    """A program that notes its process id and arguments in NAME.run, and then runs `body`."""
    path = folder / name
    path.write_text(
        f"#!{sys.executable} -S\n"
        "import json, os, signal, sys, time\n"
        f"with open({str(path)!r} + '.run', 'a') as log:\n"
        "    print(json.dumps([os.getpid(), *sys.argv[1:]]), file=log)\n" + body
    )
    path.chmod(0o755)
