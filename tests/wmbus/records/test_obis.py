import pytest

from tests.support.records import COMBINED, ELECTRICITY, GAS, HCA, HEAT, WATER, read, record


@pytest.mark.parametrize(
    ("device_type", "data", "code"),
    [
        (ELECTRICITY, "01833C 01", "1-0:2.8.0*255"),
        (ELECTRICITY, "01833B 01", "1-0:1.8.0*255"),
        (ELECTRICITY, "812003 01", "1-0:1.8.2*255"),
        (ELECTRICITY, "C18200FB00 01", "1-0:1.8.0*5"),
        (ELECTRICITY, "C282006C 8111", "1-0:0.1.2*5"),
        (ELECTRICITY, "C10103 01", "1-0:1.8.0*255"),
        (ELECTRICITY, "810003 01", "1-0:1.8.0*255"),
        (ELECTRICITY, "112B 01", "1-0:1.6.0*255"),
        (ELECTRICITY, "8140FDC9FC02 01", "1-1:52.7.0*255"),
        (ELECTRICITY, "4103 01", None),
        (ELECTRICITY, "81102B 01", None),
        (ELECTRICITY, "01FDC9FF01 01", None),
        (GAS, "0114 01", "7-0:3.1.0*255"),
        (GAS, "01943E 01", "7-0:3.2.0*255"),
        (WATER, "4113 01", "8-0:1.2.0*255"),
        (WATER, "426C 8111", "8-0:0.1.10*255"),
        (WATER, "42EC7E 8111", None),
        (WATER, "01933C 01", None),
        (WATER, "810413 01", None),
        (0x06, "0113 01", "9-0:1.0.0*255"),
        (HCA, "01EEFC11 01", "4-0:1.0.0*255"),
        (HEAT, "010E 01", "6-0:1.0.0*255"),
        (HEAT, "01FB0D 01", None),
        (COMBINED, "811006 01", "5-0:1.0.0*255"),
        (COMBINED, "01863C 01", "5-0:1.0.0*255"),
        (0x1B, "0978 01", "0-0:96.1.0*255"),
        (0x21, "01FD1F 01", "0-0:96.3.19*255"),
    ],
)
def test_code(device_type, data, code):
    assert record(data, device_type).obis == code


def test_a_final_dife_beside_the_same_record_without_one_is_register_0():
    records = read("0103 02 810003 01", ELECTRICITY).records
    assert [r.obis for r in records] == ["1-0:1.8.0*255", "1-0:1.8.0*0"]


def test_gas_flow_with_an_averaging_duration():
    assert read("013B 01 0171 0F", GAS).records[0].obis == "7-0:43.64.0*255"
