import re
import subprocess
import sys
from collections import Counter
from itertools import product
from pathlib import Path

import pytest

from tests.support.records import read, texts
from tests.support.vectors import ROOT
from wmbus import Address, UsageError
from wmbus.meters.alarms import ALARMS, STATUS_ALARMS
from wmbus.meters.model_file import read_profiles
from wmbus.meters.models import BUILT_IN, Models, alarm_names, load_models
from wmbus.meters.reader import RecordReader

PAGE = (ROOT / "docs" / "models.md").read_text(encoding="utf-8")
EXAMPLE = re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1]
HEAD = '[m]\nproducts = { "ABC 01/07" = "M" }\n'


def own(folder, text, encoding="utf-8"):
    (folder / "mine.toml").write_bytes(text.encode(encoding))
    return RecordReader(load_models(folder))


def test_a_profile_adds_name_alarms_readings_and_labels():
    telegram = read("02FF20 7100 0116 01 4116 01", 0x16, "KAM", 0x1B)
    assert (telegram.model, telegram.alarms) == ("Kamstrup MULTICAL 21", ["dry", "dry_earlier"])
    assert telegram.readings == {"volume_m3": 1, "error_flags": 0x71}
    assert [r.label for r in telegram.records] == ["info code", None, "last month"]


def test_an_unknown_version_reads_but_raises_no_alarm_unless_the_user_names_the_model():
    telegram = read("02FF20 0100 0116 01", 0x16, "KAM", 0x77)
    assert (telegram.model, telegram.alarms) == ("Kamstrup water meter", [])
    assert telegram.readings == {"volume_m3": 1, "error_flags": 1}
    assert read("02FF20 0100", 0x16, "KAM", 0x77, model="kamwater").alarms == ["dry"]


@pytest.mark.parametrize("version", [0x15, 0x77])
def test_schneider_sends_its_float_energies_in_kwh_under_the_code_for_wh(version):
    telegram = read("0703 90D0030000000000 0503 00007A43 0583FF01 0000C842", 2, "SEC", version)
    expected = {"energy_kwh": "250.000", "energy_n2_kwh": "250", "energy_l1_kwh": "100"}
    assert texts(telegram.readings) == expected
    assert [r.label for r in telegram.records[:2]] == [None, "corrected by a factor of 1000"]
    assert read("0506 00007A43", 2, "SEC", version).readings == {"energy_kwh": 250}
    assert texts(read("0503 00007A43", 2).readings) == {"energy_kwh": "0.250"}


def test_a_model_name_that_no_profile_has_is_kept():
    assert read("", model="Garden tap").model == "Garden tap"


def test_the_true_medium():
    assert read("", 0x72, "TCH", 0x74).medium == "cold water"


def test_alarms_in_the_status_byte_and_in_fields_of_several_bits():
    assert read("", 7, "BMT", 0x13, status=0x13).alarms == ["leak", "burst"]
    assert read("", 7, "BMT", 0x13, status=0x01).alarms == []
    assert read("02FD17 2400", 4, "ZRI", 0x88).alarms == ["temperature_sensor_fault", "dry"]


def test_the_alarms_that_a_meter_can_raise():
    assert alarm_names(None) == list(STATUS_ALARMS)
    assert alarm_names(Address("12345678", "BMT", 0x18, 7)) == [*STATUS_ALARMS, "tamper"]


def test_built_in_profiles_keep_to_the_shared_alarm_names():
    assert {name for p in Models() for name in p.profile.alarm_names} <= ALARMS.keys()


def test_each_built_in_file_is_named_after_its_manufacturers():
    for path in Path(BUILT_IN).glob("*.toml"):
        makers = {maker for p in read_profiles(path) for maker in p.manufacturers}
        assert path.stem == "-".join(sorted(makers))


def test_no_meter_is_claimed_twice():
    claims = Counter(
        claim
        for p in Models()
        for claim in product(p.manufacturers, p.versions or [None], p.device_types)
    )
    assert [claim for claim, count in claims.items() if count > 1] == []


def test_no_profile_is_read_for_a_manufacturer_without_one():
    code = (
        "import sys, wmbus; wmbus.decode('0F44AE0C785634120107780B13436587');"
        "sys.exit('wmbus.meters.model_file' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def model_table():
    rows = {}
    for p in Models():
        versions, types = (bytes(n).hex(",").upper() for n in (p.versions, p.device_types))
        row = rows.setdefault((p.model.name, p.profile.id, bool(p.model.alarm_names)), [])
        row.append(f"`{','.join(p.manufacturers)} {versions or '*'}/{types}`")
    return "".join(
        f"| {name} | `{id}` | {' '.join(meters)} | {'yes' if alarms else ''} |\n"
        for (name, id, alarms), meters in sorted(rows.items(), key=lambda row: row[0][0].lower())
    )


def test_the_docs_list_every_model_and_alarm():
    assert f"---|\n{model_table()}\n" in PAGE, f"docs/models.md needs the rows\n{model_table()}"
    assert [n for n in ALARMS if f"`{n.removesuffix('_earlier')}`" not in PAGE] == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_example_of_the_docs(tmp_path, encoding):
    reader = own(tmp_path, "# Zähler\r\n" + EXAMPLE.replace("\n", "\r\n"), encoding)
    telegram = read("0413 39300000 02FD17 0200 01FF12 24", 7, "ACM", 5, reader=reader)
    assert (telegram.model, telegram.alarms) == ("Acme Aqua 5", ["leak"])
    assert texts(telegram.readings) == {
        "volume_m3": "12.345",
        "error_flags": "2",
        "battery_v": "3.6",
    }


def test_own_profiles_come_first_and_cannot_replace_a_standard_reading(tmp_path):
    reader = own(
        tmp_path,
        '[m]\nproducts = { "kam 1b/16" = "Mine" }\n[m.readings]\nvolume_m3 = "FF01"\n'
        'tilt_deg = { record = "FF01", bits = "4-7", signed = true }',
    )
    telegram = read("01FF01 E9 0116 01", 0x16, "KAM", 0x1B, reader=reader)
    assert (telegram.model, telegram.readings) == ("Mine", {"volume_m3": 1, "tilt_deg": -2})


@pytest.mark.parametrize(
    ("text", "line", "problem"),
    [
        (HEAD + "medium = water\n", 3, "not valid TOML"),
        (HEAD + "[m.float_scales]\nFD = 1000\n", 4, "a VIF from 00 to 6F"),
        (HEAD + "\ncolour = 1\n", 4, "unknown key 'colour'"),
        ('\n[m]\nmedium = "gas"\n', 2, "[m.products]"),
        ('[m.products]\n"ABC 01/07" = "M"\n"AB 1" = "N"\n', 3, "ABC 01/06,07"),
        (HEAD + "[m.alarms.FD17]\n# leak = 1\nleak = 64\n", 5, "from 0 to 63"),
        (HEAD + "[m.alarms.FD17]\nLeak = 1\n", 4, "lower_snake_case"),
        (HEAD + "[m.alarms.FD1]\nleak = 1\n", 3, "in hex"),
        (HEAD + '[m.readings]\nx = { record = "FF01", scale = "a" }\n', 4, "a number"),
        (HEAD + '[m.readings]\ntime = "FF01"\n', 4, "another name"),
        (HEAD + '[m.alarms.FD17]\nleak = 1\n[n.alarms.FD17]\nleak = "x"\n', 6, "from 0 to 63"),
        ("m = 1\n", 1, "a table"),
    ],
)
def test_a_mistake_is_named_with_file_and_line(tmp_path, text, line, problem):
    with pytest.raises(UsageError, match=f"mine.toml, line {line}: .*{re.escape(problem)}"):
        own(tmp_path, text)


def test_a_missing_folder_and_an_oversized_file(tmp_path):
    with pytest.raises(UsageError, match="cannot read the models"):
        load_models(tmp_path / "absent")
    with pytest.raises(UsageError, match="1 MB"):
        own(tmp_path, "#" * (2**20 + 1))
