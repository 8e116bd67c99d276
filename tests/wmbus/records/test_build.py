from datetime import date, datetime, time
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.records import record
from wmbus import UsageError
from wmbus.records.build import build_record


def test_the_records_of_annex_n_2_1():
    built = (
        build_record("volume", Decimal("28504.27"), "m3", bcd=True)
        + build_record("time", datetime(2008, 5, 31, 23, 50))
        + build_record("error_flags", 0, size=2)
    )
    assert built == bytes.fromhex("0C1427048502 046D32371F15 02FD170000")


@pytest.mark.parametrize(
    ("quantity", "value", "options"),
    [
        ("time", datetime(2026, 12, 20, 10, 15), {}),
        ("time", datetime(2026, 12, 20, 10, 15, 2), {}),
        ("time", time(10, 15, 2), {}),
        ("date", date(1999, 12, 31), {}),
        ("model_version", "BKG4", {}),
        ("fabrication_number", "00011523", {"bcd": True}),
        ("power", Decimal("-0.202"), {"bcd": True, "size": 3}),
        ("energy", 5_000_000_000_000, {"unit": "MJ"}),
        ("battery_life", 12, {"unit": "years"}),
        ("voltage", Decimal("230.1"), {"qualifiers": ("l1",)}),
        ("flow", 0.25, {"function": "maximum"}),
    ],
)
def test_reads_back(quantity, value, options):
    got = record(build_record(quantity, value, **options))
    assert (got.quantity, got.value) == (quantity, value)
    for field in options.keys() - {"bcd", "size"}:
        assert getattr(got, field) == options[field]


@given(
    st.decimals(-(10**9), 10**9, places=3),
    st.integers(0, 2**41 - 1),
    st.integers(0, 2**20 - 1),
    st.integers(0, 2**10 - 1),
)
def test_any_number_in_any_register_reads_back(value, storage, tariff, subunit):
    got = record(build_record("volume", value, storage=storage, tariff=tariff, subunit=subunit))
    assert (got.value, got.storage, got.tariff, got.subunit) == (value, storage, tariff, subunit)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("colour", 1), {}, "no record holds"),
        (("volume", 1, "l"), {}, "use m3"),
        (("volume", Decimal("1E-7")), {}, "steps of 0.000001"),
        (("volume", "much"), {}, "a number is needed"),
        (("volume", -128), {"size": 1}, "does not fit"),
        (("volume", 1), {"qualifiers": ["up"]}, "unknown qualifier"),
        (("volume", 1), {"function": "max"}, "maximum"),
        (("volume", 1), {"subunit": 1024}, "10 extensions"),
        (("date", date(2127, 1, 1)), {}, "1981 to 2080"),
        (("customer", "€"), {}, "Latin-1"),
    ],
)
def test_what_cannot_be_sent_is_refused(arguments, options, message):
    with pytest.raises(UsageError, match=message):
        build_record(*arguments, **options)
