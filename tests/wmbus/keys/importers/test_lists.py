import re
import sys
import zipfile
from io import BytesIO

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.key_files import KEY_A, KEY_B, KEY_C, by_id, shows_a_key, workbook, zipped
from wmbus import KeyFormatError
from wmbus.keys.importers import read_file, table
from wmbus.keys.source import Hints

A, B, C = KEY_A, KEY_B, KEY_C
BOTH = {"12345678": [A], "01234567": [B]}
GUID = "6f1c1b1e-8a3d-4c55-9d0e-1f2a3b4c5d6e"


def spaced(key, gap=" ", size=1):
    return bytes.fromhex(key).hex(gap, size)


@pytest.fixture
def read(tmp_path):
    def read(content, **hints):
        file = tmp_path / "list.csv"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_file(file, Hints(**hints)).all_or_nothing()

    return read


@pytest.mark.parametrize(
    "text",
    [
        f"12345678;{A}\n01234567;{B}",
        f"{A},12345678\r{B},1234567.0\r",
        f"12345678\t{A}\t\n\n1234567\t{B}\t\n",
        f"12345678 | {A}\n01234567 | {B}",
        f"12345678 {A}\n1234567 {B}",
        f"12345678={A}\n01234567: {B}",
        f"# my meters\n12345678 {spaced(A)} kitchen sink\n1234567 {spaced(B, ' ', 4)}",
        f"Meter 12345678 key 0x{A}\nMeter 01234567 key ABEiM0RVZneImaq7zN3u/w==",
        f"7 ELS 33 1234 5678 {A}\n8 KAM 01 0123 4567 {B}",
        f"Serial number   Place     Key\n12345678        Flat 1    {A}\n1234567    Flat 2    {B}",
        f"ELS;12345678;{A}\n01234567;{B}",
        f"12345678;{A}\n01234567,{B}",
        f'sep=;\n"id";"key"\n="12345678";"{A}"\n="01234567";"{spaced(B, "-")}"',
        f"Schlüsselliste;Auftrag;20240115\n\nPos;Zählernummer;AES-Schlüssel\n1;12345678;{A}\n"
        f"2;1234567;{B}\nSumme;2;",
        f"1;12345678;20240115;{A}\n2;1234567;20240116;{B}",
        f"ID,Serial number,Customer number,DEK\n1,12345678,55555555,{A}\n2,1234567,66666666,{B}",
        f"Nr fabryczny;Klucz szyfrujący;Nr nakładki\n55555555;{A};12345678\n1234567;{B};",
        f"Herstellerübergreifende Identifikationsnummer;Key\n7ELS3312345678;{A}\n1234567;{B}",
        f"Pos;Manufacturer number;Manufacturer;Key\n1;12345678;ELS;{A}\n2;1234567;KAM;{B}",
        f"Customer number;Customer meter number;Key\n55555555;12345678;{A}\n66666666;1234567;{B}",
        f"Meter;Radio frequency;Key\n12345678;868950;{A}\n1234567;868950;{B}",
        f"Pos;id;key\n#N/A;12345678;{A}\n#2;1234567;{B}",
        f"Номер;Ключ\n12345678;{A}\n1234567;{B}",
        f"UUID,Meter,Key\n{GUID},12345678,{A}\n{GUID},1234567,{B}",
        f'id,note,key\n12345678,"two\nlines",{A}\nid,note,key\n1234567,,{B}\n22222222,,',
        f"id;key\n12345678;12345678{A}\n01234567;{B}01234567",
        f"id;key\n12345678;{A}\n12345678;{A}\n1234567;{B}\n#22222222;{C}",
        f"id;key\n12345678;{{0x{spaced(A).replace(' ', ', 0x')}}}\n1234567;{spaced(B, ':')}",
        f'{{"12345678": "{A}", "1234567": "{B}"}}',
    ],
)
def test_lists_as_they_come(read, text):
    assert by_id(read(text)) == BOTH


@pytest.mark.parametrize(
    ("text", "name", "encoding"),
    [
        *(("Name;Serial;Key", "Küche", e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        ("Nazwa;Numer licznika;Klucz", "Łazienka", "cp1250"),
        ("Navn;Målernummer;Nøgle", "Køkken", "cp1252"),
    ],
)
def test_encodings(read, text, name, encoding):
    (meter,) = read(f"{text}\r\n{name};12345678;{A}\r\n".encode(encoding))
    assert (meter.id, meter.name) == ("12345678", name)


def test_a_stray_byte_does_not_garble_names(read):
    (meter,) = read(f"Name;id;key;\nKüche süd;12345678;{A};".encode() + b"\xff")
    assert meter.name == "Küche süd"


def test_a_guessed_code_page_is_noted(tmp_path):
    (tmp_path / "list.csv").write_bytes(f"Name;id;key\nKüche;12345678;{A}".encode("cp1252"))
    assert "names were read as cp1252" in read_file(tmp_path / "list.csv").notes[0]


def test_manufacturers_restrict_only_where_they_are_sure(read):
    def makers(text):
        return [meter.manufacturer for meter in read(text)]

    assert makers(f"ELS;12345678;{A}\nKAM;12345678;{B}") == ["ELS", "KAM"]
    assert makers(f"7ELS3312345678;{A}") == ["ELS"]
    assert makers(f"WMZ;12345678;{A}") == [None]
    assert makers(f"Hersteller;id;key\nKamstrup;12345678;{A}") == [None]


@pytest.mark.parametrize("text", [f"{A}\n{B}", f"Key\n{A}\n{B}", f"1;{A}\n2;{B}", f";;{A}\n{B}"])
def test_bare_keys(read, text):
    (meter,) = read(text)
    assert meter.unassigned and by_id([meter]) == {"*": [A, B]}


def test_wildcards_and_the_all_zero_key(read):
    assert by_id(read(f"1234*;{'0' * 32}\n*;{B}")) == {"1234*": ["0" * 32], "*": [B]}


def test_two_headed_numbers_both_get_the_key(read):
    assert by_id(read(f"Serial no;Meter no;Key\n11111111;22222222;{A}")) == {
        "11111111": [A],
        "22222222": [A],
    }


def test_key_ids_and_dlms_keys(read):
    first, second = read(f"id;key id;key\n12345678;0;{A}\n12345678;32;{B}")
    assert (first.keys[0].id, second.keys[0].id) == (0, 32)
    (meter,) = read(f"System title;GUEK;GAK\n4B464D6750000009;{A};{B}")
    assert (meter.id, meter.authentication_key.secret) == ("4B464D6750000009", bytes.fromhex(B))


def test_names_are_plain_text_and_never_keys(read):
    meters = read(f"id;key;name\n11111111;{A};a\x1b[2Jb\n22222222;{B};old: {C[:14]}")
    assert [meter.name for meter in meters] == ["a[2Jb", None]


@pytest.mark.parametrize(
    ("text", "refusal"),
    [
        (f"id;key\n12345678;{A}\n22222222;1,12233E+29", "row 3: a spreadsheet rounded this key"),
        ("22222222,1.12233E+29", "row 1: a spreadsheet rounded this key"),
        ("22222222;11223344556677800000000000000000", "row 1: a spreadsheet rounded this key"),
        (f"12345678;{A}\n\n22222222;{B[:-1]}", "row 3: .* has 31"),
        (f"12345678;{A}\n22222222;{B[:9]}", "row 2: .* has 9"),
        (f"12345678;{A}\n22222222;0", "row 2: .* has 1"),
        (f"12345678 {A}\n22222222 {B[:-1]}O", "row 2: .* other than"),
        (f"12345678;{A[:16]}", "row 1: .*--short-keys"),
        ("id;key\n12345678;ExampleKey123456", "row 2: .*--short-keys"),
        (f"12345678{A}", "row 1: .* has 40"),
        (f"id;key\n123456789012;{A}", "row 2: a meter's id is 8 digits"),
        (f"1,23457E+07;{A}", "row 1: a spreadsheet rounded this id"),
        (f"id;key\n11111111;{A}\n../../x;{B}", "row 3: a meter's id"),
        (f"id;key\n../../x;{B}", "row 2: a meter's id"),
        (f"id;key\n11111111;{A}\n{B};22222222", "row 3"),
        (f"id;name;key\n11111111;a;{A}\n22222222;a;;{B}", "row 3: the key is not in the column"),
        (f"12345678;{A}\n12345678;{B}", "row 2: meter 12345678 has a different key in row 1"),
        (f"11111111;22222222;{A}", "columns 1 and 2 could each hold the ids.*--id-column"),
        (f"11111111;{A};{B}", "columns 2 and 3 could each hold the keys.*--key-column"),
        (f'11111111;{A};"hall\n22222222;{B};x', "row 1: a quotation mark"),
        ("", "no keys found"),
        ("id;name\n12345678;hall", "no keys found"),
        (b"%PDF-1.7", "this is a PDF"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "save it as XLSX or CSV"),
        (bytes(range(256)), "not text"),
    ],
)
def test_refusals_name_file_row_and_cause(read, text, refusal):
    with pytest.raises(KeyFormatError, match=rf"list\.csv.*{refusal}") as error:
        read(text)
    assert not shows_a_key(str(error.value))


def test_hints_settle_what_is_ambiguous(read):
    text = f"a;b;old key;new key\n11111111;22222222;{A};{B}"
    assert by_id(read(text, id_column="2", key_column="New Key")) == {"22222222": [B]}
    assert by_id(read(text, id_column="A", key_column="C")) == {"11111111": [A]}
    assert by_id(read(f"12345678;{A[:16]}", short_keys="hex")) == {"12345678": [A[:16]]}
    (meter,) = read("12345678;ExampleKey123456", short_keys="text")
    assert meter.keys[0].secret == b"ExampleKey123456"


def test_many_refusals_are_abridged(read):
    with pytest.raises(KeyFormatError, match=r"row 10: .*\nand 40 more$"):
        read("\n".join(f"{10000000 + number};{A[:30]}" for number in range(50)))


def test_too_many_rows(read, monkeypatch):
    monkeypatch.setattr(table, "MAX_ROWS", 2)
    with pytest.raises(KeyFormatError, match="rows at most"):
        read(f"11111111;{A}\n" * 3)


PIECES = [A, B[:31], "12345678", "1", "²", "id", "key", "name", "*", "1E+29", "#", "- ", "=", "<"]


@given(st.lists(st.sampled_from([*PIECES, *';;,\t \n\n"{:'])).map("".join))
def test_any_text_is_read_or_refused_without_a_key(tmp_path_factory, text):
    file = tmp_path_factory.getbasetemp() / "any.csv"
    file.write_text(text)
    try:
        found = read_file(file)
        said = found.problems + found.notes + [meter.name or "" for meter in found.meters]
    except KeyFormatError as error:
        said = [str(error)]
    assert not shows_a_key(" ".join(said))


def test_a_workbook(read):
    cover = [["Delivery note"], ["Order", 20240115]]
    first = [["Keys"], [], [None, "Key", "Serial number"], [None, A, 12345678]]
    assert by_id(read(workbook(cover, first, [[1234567.0, B]]))) == BOTH


def test_a_key_that_a_workbook_holds_as_a_number(read):
    with pytest.raises(KeyFormatError, match="sheet 2, row 2: a spreadsheet rounded"):
        read(workbook([], [["id", "key"], [12345678, 11223344556677881122334455667788]]))


def test_a_workbook_without_openpyxl(read, monkeypatch):
    data = workbook([[12345678, A]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(KeyFormatError, match=re.escape("pip install 'wmbus[xlsx]'")):
        read(data)


@pytest.mark.parametrize(
    ("old", "new", "refusal"),
    [
        (b"<worksheet", b'<!DOCTYPE w [<!ENTITY a "b">]><worksheet', "entities"),
        (b'<row r="1"', b'<row r="999999999"', "rows at most"),
        (b"</sheetData>", b"", "no workbook that we can read"),
    ],
)
def test_a_spoilt_workbook(read, old, new, refusal):
    with zipfile.ZipFile(BytesIO(workbook([[12345678, A]]))) as book:
        members = {name: book.read(name).replace(old, new) for name in book.namelist()}
    with pytest.raises(KeyFormatError, match=refusal):
        read(zipped(members))
