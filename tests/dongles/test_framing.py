import pytest

from dongles.framing import add_crcs, size_on_air, strip_crcs, with_length
from tests.support.sticks import WATER


def test_examples_of_the_standard():
    in_a = bytes.fromhex("0F44AE0C7856341201074447780B134365871E6D")
    in_b = bytes.fromhex("1444AE0C7856341201078C2027780B134365877AC5")
    assert add_crcs(WATER, "A") == in_a
    assert strip_crcs(in_b, "B") == b"\x12" + in_b[1:-2]
    assert strip_crcs(in_a, "B") is strip_crcs(in_b, "A") is strip_crcs(b"", "A") is None


@pytest.mark.parametrize(("framing", "longest"), [("A", 255), ("B", 251)])
def test_every_length(framing, longest):
    for length in range(9, longest + 1):
        frame = with_length(bytes(range(length)))
        on_air = add_crcs(frame, framing)
        assert len(on_air) == size_on_air(on_air[0], framing)
        assert strip_crcs(on_air, framing) == frame
        assert strip_crcs(on_air[:-1] + bytes([on_air[-1] ^ 1]), framing) is None
