import msgspec
import pytest

import wmbus
from wmbus.wired.addresses import parse_target
from wmbus.wired.requests import selection
from wmbus.wired.settings import WiredSettings


@pytest.mark.parametrize(
    ("address", "mask"),
    [
        ("12345678", "78563412FFFFFFFF"),
        (12345678, "78563412FFFFFFFF"),
        (" 1234ffff ", "FFFF3412FFFFFFFF"),
        ("00000048", "48000000FFFFFFFF"),
        ("12345678.kam", "785634122D2CFFFF"),
        ("123456782D2C400D", "785634122D2C400D"),
        (wmbus.Address("12345678", "KAM", 0x40, 0x0D), "785634122D2C400D"),
    ],
)
def test_secondary_addresses(address, mask):
    target = parse_target(address)
    assert selection(target)[:-2].hex().upper() == f"680B0B6853FD52{mask}"
    assert parse_target(str(target)) == target


@pytest.mark.parametrize("address", [48, "48", "048"])
def test_primary_addresses(address):
    assert parse_target(address) == 48


@pytest.mark.parametrize("address", [-1, 256, "", "1234567", "0x30", 4.5, None, True, "AB" * 16])
def test_anything_else_is_refused_and_a_key_is_not_repeated(address):
    with pytest.raises(wmbus.UsageError, match="not a bus address") as error:
        parse_target(address)
    assert "ABAB" not in str(error.value)


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ({"addresses": []}, "name a meter"),
        ({"addresses": [255]}, "no meter answers at address 255"),
        ({"interval": "often"}, "not a length of time"),
        ({"baud": 2500}, "does not run at 2500"),
        ({"timeout": "1h"}, "at most 60"),
        ({"retries": -1}, "from 0 to 10"),
    ],
)
def test_settings_check_themselves(change, problem):
    with pytest.raises(msgspec.ValidationError, match=problem):
        msgspec.convert({"device": "demo", "addresses": [1], **change}, WiredSettings)
