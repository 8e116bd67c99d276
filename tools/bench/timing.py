"""CPU time of several contenders, measured so that other work on the machine hits all alike."""

import math
import time

from tools.bench.contenders import Contender

BATCHES = 40


def race(contenders: dict[str, Contender], passes: int) -> dict[str, float]:
    """Microseconds a frame, for each contender that has samples.

    In a pass, each decodes all its samples with a new decoder, and they take turns batch by batch.
    Of each batch the quickest pass counts.
    """
    entered = {name: contender for name, contender in contenders.items() if contender.samples}
    best = {name: [math.inf] * BATCHES for name in entered}
    for _ in range(passes):
        works = {name: contender.start() for name, contender in entered.items()}
        for number in range(BATCHES):
            for name, (_, samples) in entered.items():
                start, end = (len(samples) * n // BATCHES for n in (number, number + 1))
                batch, started = samples[start:end], time.thread_time()
                works[name](batch)
                best[name][number] = min(best[name][number], time.thread_time() - started)
    return {name: 1e6 * sum(times) / len(entered[name].samples) for name, times in best.items()}
