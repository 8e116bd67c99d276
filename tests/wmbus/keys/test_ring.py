from pathlib import Path

import pytest
from rich.pretty import pretty_repr

from tests.support.key_files import CLEAR_FRAME, GAS, GAS_FRAME, KEY_A, KEY_B, KEY_C, secrets
from wmbus import Address, KeyFormatError
from wmbus.decoder import Decoder
from wmbus.keys.ring import Key, KeyRing, Meter, as_key_ring, unassigned_keys
from wmbus.link.address import REMEMBERED_ADDRESSES

A, B, C = (Key(bytes.fromhex(key)) for key in (KEY_A, KEY_B, KEY_C))
NEIGHBOUR = Address("22220001", "KAM")


@pytest.mark.parametrize(
    "keys",
    [
        KEY_A,
        A.secret,
        [KEY_B, KEY_A],
        {"12345678": KEY_A},
        {12345678: [KEY_B, A.secret]},
        {"1234*": KEY_A},
        {"11111111,7ELS3312345678": KEY_A},
        lambda address: KEY_A,
        lambda address: iter([KEY_B, KEY_A]),
        KeyRing([Meter("12345678", (A,))]),
        KeyRing([unassigned_keys([B, A])]),
    ],
)
def test_every_form_of_keys_decrypts(keys):
    assert Decoder(keys).decode(GAS_FRAME).state == "ok"


@pytest.mark.parametrize("keys", [None, {}, [], {"87654321": KEY_A}, lambda address: None])
def test_no_key(keys):
    assert as_key_ring(keys).find(GAS) is None


@pytest.mark.parametrize("keys", [Path("keys"), "keys/"])
def test_a_path_is_sent_to_load_keys(keys):
    with pytest.raises(KeyFormatError, match="load_keys"):
        as_key_ring(keys)


def test_the_closest_match_is_tried_first():
    ring = as_key_ring({"*": KEY_C, "1234*": KEY_B, "12345678": KEY_A})
    assert secrets(ring.find(GAS)) == [KEY_A, KEY_B, KEY_C]
    assert ring.find(GAS).named
    assert secrets(ring.find(NEIGHBOUR)) == [KEY_C]
    assert not ring.find(NEIGHBOUR).named


def test_an_exclusion_applies_to_its_own_entry():
    ring = as_key_ring({"*,!2222*": KEY_A, "22220002": KEY_B})
    assert ring.find(NEIGHBOUR) is None
    assert secrets(ring.find(Address("22220002", "KAM"))) == [KEY_B]
    assert secrets(ring.find(GAS)) == [KEY_A]


def test_one_id_from_two_manufacturers():
    ring = as_key_ring({"ELS-12345678": KEY_A, "12345678.M=KAM.T=16": KEY_B})
    assert secrets(ring.find(GAS)) == [KEY_A]
    assert secrets(ring.find(Address("12345678", "KAM", 1, 0x16))) == [KEY_B]
    assert ring.find(Address("12345678", "KAM", 1, 7)) is None


def test_a_name_alone_takes_the_wildcards_key_and_rule():
    everyone = Meter("*", (A,), name="all", min_security="authenticated")
    ring = KeyRing([everyone, Meter("12345678", name="cellar")])
    found = ring.find(GAS)
    assert (found.name, found.keys, found.min_security) == ("cellar", (A,), "authenticated")
    assert ring.find(NEIGHBOUR).name is None


@pytest.mark.parametrize(
    ("meters", "state"),
    [
        ([Meter("*", (A,))], "unprotected"),
        ([Meter("12*", (A,))], "unprotected"),
        ([Meter("*", (A,)), Meter("12345678", min_security="none")], "ok"),
        ([Meter("*", (A,), min_security="none"), Meter("12345678", (B,))], "unprotected"),
        ([Meter("12345678", name="cellar")], "ok"),
        ([unassigned_keys([A])], "ok"),
        ([unassigned_keys([A]), Meter("12345678", name="cellar")], "ok"),
        ([unassigned_keys([A]), Meter("*", (B,))], "unprotected"),
        ([unassigned_keys([A]), Meter("12345678", (B,))], "unprotected"),
    ],
)
def test_which_keys_bind_a_meter_to_encrypt(meters, state):
    assert Decoder(KeyRing(meters)).decode(CLEAR_FRAME).state == state


def test_unassigned_keys_are_not_tried_on_a_meter_with_its_own():
    ring = KeyRing([unassigned_keys([B]), Meter("12345678", (A,))])
    assert ring.find(GAS).keys == (A,)
    assert ring.find(NEIGHBOUR).unassigned


def test_unassigned_keys_are_limited():
    with pytest.raises(KeyFormatError, match="limit is 1000"):
        unassigned_keys(Key(number.to_bytes(16)) for number in range(1001))


def test_candidates_by_key_id_and_version():
    meter = Meter("12345678", (A, Key(B.secret, 1, 2), Key(C.secret, 1, 3)))
    assert meter.candidates() == [A.secret]
    assert meter.candidates(1, 3) == [A.secret, C.secret]
    assert meter.candidates(1) == [A.secret, B.secret, C.secret]


def test_merged_rings_keep_names_keys_and_the_stricter_rule():
    stored = KeyRing([Meter("12345678", (B,), "cellar", min_security="authenticated")])
    found = as_key_ring({"12345678": KEY_A}).merged(stored).find(GAS)
    assert (found.keys, found.name, found.min_security) == ((A, B), "cellar", "authenticated")


def test_a_function_may_learn_a_key_later():
    known = {}
    ring = as_key_ring(lambda address: known.get(address.id)).merged(KeyRing())
    assert ring.find(GAS) is None
    known[GAS.id] = KEY_A
    assert ring.find(GAS).keys == (A,)


def test_strangers_cannot_fill_the_memory():
    ring = as_key_ring(KEY_A)
    for number in range(REMEMBERED_ADDRESSES + 5):
        ring.find(Address(f"{number:08}", "ABC"))
    assert len(ring._found) <= REMEMBERED_ADDRESSES


@pytest.mark.parametrize("show", [repr, str, pretty_repr])
def test_no_key_in_a_repr(show):
    meter = Meter(
        "12345678", (Key(b"sixteen byte key"),), authentication_key=Key(b"another byte key")
    )
    assert "byte key" not in show(meter) + show(KeyRing([meter]))
