import contextlib
import shlex
import signal
import subprocess
from pathlib import Path

import pytest

from tests.support.listening import listening
from tests.support.programs import WMBUS, json_lines, run_wmbus
from tests.support.sticks import GAS, WATER, opened, read_frames, run, stripped

IN_FORMAT_B = "1444AE0C7856341201078C2027780B134365877AC5"


@contextlib.contextmanager
def emulating(*arguments, stdin="", stop=signal.SIGTERM):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([WMBUS, "emulate", *arguments], text=True, **pipes) as process:
        try:
            process.stdin.write(stdin)
            process.stdin.close()
            path = process.stdout.readline().strip()
            yield path
        finally:
            process.send_signal(stop)
        assert process.wait(30) == 0
        assert "Traceback" not in process.stderr.read()
    assert not Path(path).parent.exists()


@run
async def test_plays_the_demo_until_interrupted():
    with emulating("AMB3665", stop=signal.SIGINT) as path:
        async with opened(path) as receiver:
            assert len(set(stripped(await read_frames(receiver, 4)))) >= 4


def test_the_command_that_it_suggests_reads_the_demos_meters():
    with listening("iu891a", command="emulate") as emulate:
        emulate.wait_for_message("Listen with: wmbus ")
        suggested = shlex.split(emulate.stderr.partition("Listen with: wmbus ")[2])
        telegrams = json_lines(run_wmbus(*suggested, "--count", 6).stdout)
        emulate.process.terminate()
        assert emulate.wait() == 0
    assert [t["state"] for t in telegrams] == ["ok"] * 5 + ["no_key"]


@run
async def test_plays_arguments_in_their_own_format_again_and_again():
    with emulating("nanocul", GAS.hex(), IN_FORMAT_B, "--repeat", "1s") as path:
        async with opened(path, "cul") as receiver:
            first, second, third, *_ = await read_frames(receiver, 3)
    assert stripped([first, third]) == [GAS, GAS]
    assert (second.data, second.framing) == (bytes.fromhex(IN_FORMAT_B), "B")


@run
async def test_plays_standard_input_past_a_bad_line():
    lines = f"{GAS.hex()}\nno frame\n{WATER.hex()}\n"
    with emulating("amber", "-", "--layout", "transparent", stdin=lines) as path:
        async with opened(path, modes="S1") as receiver:
            assert stripped(await read_frames(receiver, 2)) == [GAS, WATER]


@pytest.mark.parametrize(
    ("arguments", "why"),
    [
        (["zigbee"], "there is no emulated zigbee; use one of im871a"),
        (["cul", "--layout", "command"], "--layout is for"),
        (["cul", GAS[:-1].hex()], "no radio frame to play"),
    ],
)
def test_wrong_use(arguments, why):
    result = run_wmbus("emulate", *arguments)
    assert (result.returncode, result.stdout) == (2, "")
    assert why in result.stderr
