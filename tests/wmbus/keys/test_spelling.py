import pytest

from tests.support.key_files import KEY_B, shows_a_key
from wmbus import Address, KeyFormatError
from wmbus.keys.ids import Selector, parse_id, parse_selection
from wmbus.keys.spelling import parse_key, without_keys

SECRET = bytes.fromhex(KEY_B)
SPELLINGS = [
    KEY_B,
    f" {KEY_B.lower()}\r\n",
    f"0x{KEY_B}",
    f'"{KEY_B}"',
    SECRET.hex("-"),
    SECRET.hex(":"),
    SECRET.hex(" ", 4),
    SECRET.hex(" ").replace(" ", "\u00a0"),
    "{" + ", ".join(f"0x{byte:02X}" for byte in SECRET) + "}",
    "ABEiM0RVZneImaq7zN3u/w==",
]


@pytest.mark.parametrize("written", [*SPELLINGS, SECRET, bytearray(SECRET)])
def test_spellings_of_one_key(written):
    assert parse_key(written) == SECRET


@pytest.mark.parametrize("zeros", ["0" * 32, "0" * 16])
def test_all_zero_is_a_key(zeros):
    assert parse_key(zeros) == bytes(16)


def test_sixteen_digits_are_a_des_key():
    assert parse_key("39BC8A10E66D83F8") == bytes.fromhex("39BC8A10E66D83F8")


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        (KEY_B[:-1], "has 31"),
        (KEY_B[:-1] + "O", "other than 0-9"),
        ("", "empty"),
        ("1,12233E+29", "spreadsheet rounded"),
        (KEY_B.encode(), "16 bytes, not 32"),
        (1234, "not int"),
    ],
)
def test_a_bad_key_is_explained_and_not_shown(written, cause):
    with pytest.raises(KeyFormatError, match=cause) as refusal:
        parse_key(written)
    assert not shows_a_key(str(refusal.value))


@pytest.mark.parametrize("written", SPELLINGS)
def test_keys_are_hidden_in_messages(written):
    shown = without_keys(f"/x/{written}: missing")
    assert "<hidden>" in shown and shown.endswith("missing")
    assert not shows_a_key(shown) and "ABEiM" not in shown


def test_messages_keep_ids_and_lose_control_characters():
    assert without_keys("4B464D6750000009.key\x1b[2J") == "4B464D6750000009.key?[2J"


@pytest.mark.parametrize(
    ("written", "selector"),
    [
        ("1234567", Selector("01234567")),
        ("1234567.0", Selector("01234567")),
        ("1.234.567", Selector("01234567")),
        ('="01234567"', Selector("01234567")),
        ("0x1234abcd", Selector("1234ABCD")),
        ("1234 5678", Selector("12345678")),
        ("8 ABC 01 1234 5678", Selector("12345678", "ABC")),
        ("EABC0112345678", Selector("12345678", "ABC")),
        ("ABC-12345678", Selector("12345678", "ABC")),
        ("12345678/WW/21", Selector("12345678")),
        ("12345678.T=16.M=2D2C.V=1b", Selector("12345678", "KAM", 0x1B, 0x16)),
        ("4b464d6750000009", Selector("4B464D6750000009")),
        ("12*", Selector("12*")),
        ("ANYID", Selector("*")),
    ],
)
def test_spellings_of_ids(written, selector):
    assert parse_id(written) == selector
    assert parse_id(str(selector)) == selector


@pytest.mark.parametrize(
    "written", ["", "123456789", "../../etc", "1*2", "12345678.V=1", "1.M=../", "١٢٣", "1,2E+07"]
)
def test_what_is_no_id(written):
    with pytest.raises(KeyFormatError):
        parse_id(written)


def test_a_key_in_the_place_of_an_id_is_called_so_and_not_shown():
    with pytest.raises(KeyFormatError, match="looks like a key") as refusal:
        parse_id(KEY_B)
    assert not shows_a_key(str(refusal.value))


def test_exclusions_alone_select_nothing():
    with pytest.raises(KeyFormatError, match="no meter is named"):
        parse_selection("!1234*")


def test_kamstrup_transmits_under_two_codes():
    assert parse_id("12345678.M=KAM").matches(Address("12345678", "KAW"))
