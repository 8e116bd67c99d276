import zipfile

import pytest

from tests.support.key_files import KEM2_XML, KEM_XML, KEY_A, KEY_B, by_id, kem, zipped
from wmbus import KeyFormatError
from wmbus.keys.importers import archive, read_file
from wmbus.keys.source import Hints

BOTH = {"12345678": [KEY_A], "01234567": [KEY_B]}


@pytest.fixture
def read(tmp_path):
    def read(data, password=None):
        (tmp_path / "order.zip.kem").write_bytes(data)
        return read_file(tmp_path / "order.zip.kem", Hints(password and (lambda: password)))

    return read


def test_our_test_files_start_with_the_known_first_block():
    assert b"bC2fteB0gGoKkIalxt1Mo" in kem(KEM_XML, "secret")  # 6C2D9FB5E074806A0A9086A5C6DD4CA0


@pytest.mark.parametrize("password", ["secret", "longer than sixteen bytes", "nøgle"])
@pytest.mark.parametrize("padding", [b"\0", b"\x05", b">", b"\xff"])
def test_kem(read, password, padding):
    assert by_id(read(kem(KEM_XML, password, padding), password).meters) == BOTH


def test_kem2_in_a_zip_takes_the_key_called_dek(read):
    encrypted = kem(f'\ufeff<?xml version="1.0"?>\n{KEM2_XML}', "1234")
    data = zipped({"../a/order.kem2": encrypted, "read me.txt": "", "__MACOSX/._order.kem2": ""})
    (meter,) = read(data, "1234").meters
    assert by_id([meter]) == {"12345678": [KEY_A]} and meter.manufacturer is None


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_decrypted_xml_needs_no_password(read, encoding):
    xml = f'<?xml version="1.0" encoding="{encoding}"?>{KEM_XML}'
    assert by_id(read(xml.encode(encoding)).meters) == BOTH


@pytest.mark.parametrize(("number", "ids"), [("22222222", 3), ("WATER-0000000001", 2)])
def test_a_meter_number_that_could_be_the_radio_id_is_kept_too(read, number, ids):
    found = read(KEM_XML.replace("<MeterNo>12345678", f"<MeterNo>{number}").encode())
    assert len(found.meters) == ids and not found.problems


def test_an_empty_key_is_noted_and_a_bad_one_refused(read):
    found = read(KEM_XML.replace(KEY_A, "").replace(KEY_B, "12").encode())
    assert "meter 1: has no key" in found.notes[0]
    assert "meter 2: a key is 32 hex digits" in found.problems[0]


@pytest.mark.parametrize(
    ("data", "password", "refusal"),
    [
        (kem(KEM_XML, "secret"), "Secret", "wrong password"),
        (kem(KEM_XML, "secret"), None, "use `wmbus keys import`"),
        (kem(KEM_XML, "secret")[:300], "secret", "cut short"),
        (b"<a><CipherValue>AAAA</CipherValue></a>", "secret", "damaged"),
        (b'<!DOCTYPE a [<!ENTITY b "c">]><Devices>&b;</Devices>', None, "entities"),
        (kem("<Devices>&b;</Devices>", "secret"), "secret", "damaged"),
        (b"<html/>", None, "neither a KEM"),
        (b"<OMSKeyExchange/>", None, "not supported"),
        (b"<a>" * 1_000_001, None, "tags at most"),
        (zipped({"a.kem": KEM_XML, "b.kem": KEM_XML}), None, "exactly one"),
        (zipped({"a.zip": zipped({"a.kem": KEM_XML})}), None, "exactly one"),
        (zipped({"a.kem": KEM_XML}, zipfile.ZIP_BZIP2), None, "unusual way"),
        (zipped({"a.kem": KEM_XML})[:-30], None, "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(read, data, password, refusal):
    with pytest.raises(KeyFormatError, match=rf"order\.zip\.kem.*{refusal}"):
        read(data, password)


def test_an_archive_that_unpacks_past_the_limit(read):
    data = zipped({"a.kem": bytes(archive.MAX_UNPACKED_SIZE + 1)})
    with pytest.raises(KeyFormatError, match="limit of 64 MB"):
        read(data)
    understated = data.replace((archive.MAX_UNPACKED_SIZE + 1).to_bytes(4, "little"), b"\1\0\0\0")
    with pytest.raises(KeyFormatError, match="damaged"):
        read(understated)
