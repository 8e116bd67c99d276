"""A running `wmbus listen` to watch, and frames to feed it."""

import contextlib
import json
import subprocess
import threading

import wmbus
from tests.support.programs import WMBUS, wait_until

KEY = "000102030405060708090A0B0C0D0E0F"


def water_frame(volume, meter="12345678", **options):
    address = wmbus.Address(meter, "DMO", 1, 7)
    (frame,) = wmbus.build_frames(address, wmbus.build_record("volume", volume, "m3"), **options)
    return frame


def write_log(path, frames):
    path.write_text("".join(f"{frame.hex()}\n" for frame in frames))
    return path


class Listening:
    """Collects what the command prints. With `read=False`, nobody reads its standard output."""

    def __init__(self, process, read):
        self.process = process
        self.lines, self._messages = [], []
        self._readers = []
        self._follow(process.stderr, self._messages)
        if read:
            self.start_reading()

    def start_reading(self):
        self._follow(self.process.stdout, self.lines)

    def _follow(self, stream, lines):
        self._readers.append(threading.Thread(target=lambda: [lines.append(x) for x in stream]))
        self._readers[-1].start()

    @property
    def stderr(self):
        return "".join(self._messages)

    def telegrams(self, at_least=0):
        wait_until(lambda: len(self.lines) >= at_least)
        return [json.loads(line) for line in self.lines]

    def wait_for_message(self, text):
        wait_until(lambda: text in self.stderr)

    def wait(self):
        status = self.process.wait(60)
        for reader in self._readers:
            reader.join()
        return status


@contextlib.contextmanager
def listening(*args, command="listen", read=True):
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([WMBUS, command, *map(str, args)], text=True, **pipes) as process:
        running = Listening(process, read)
        try:
            yield running
        finally:
            process.kill()
            running.wait()
