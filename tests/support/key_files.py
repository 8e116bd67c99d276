"""Made-up keys, and files of keys as suppliers write them."""

import base64
import io
import zipfile

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from wmbus import Address

KEY_A = "0102030405060708090A0B0C0D0E0F11"
KEY_B = "00112233445566778899AABBCCDDEEFF"
KEY_C = "F0E1D2C3B4A5968778695A4B3C2D1E0F"
GAS = Address("12345678", "ELS", 0x33, 3)
# OMS Annex N.2.1: meter ELS 12345678 under KEY_A.
GAS_FRAME = (
    "2E4493157856341233037A2A0020255923C95AAA26D1B2E7493B013EC4A6F6D3529B520EDFF0EA6DEFC99D6D69EBF3"
)
CLEAR_FRAME = "0F44AE0C785634120107780B13436587"

KEM_XML = f"""<MetersInOrder orderid="" schemaVersion="2.0">
<Meter><MeterNo>12345678</MeterNo><SerialNo>12345678</SerialNo>
<EncKeys><DEK>{KEY_A}</DEK></EncKeys><MeterName>MC21</MeterName><VendorId>KAM</VendorId></Meter>
<Meter><MeterNo/><SerialNo>1234567</SerialNo><EncKeys><DEK>{KEY_B}</DEK></EncKeys></Meter>
</MetersInOrder>"""
KEM2_XML = f"""<Devices xmlns="urn:example"><Device>
<DeviceId><SerialNumber>12345678</SerialNumber></DeviceId><Keys>
<Key><Name>PK1</Name><Value>{KEY_C}</Value></Key><Key><Name>DEK</Name><Value>{KEY_A}</Value></Key>
</Keys></Device></Devices>"""


def secrets(meter):
    return [key.secret.hex().upper() for key in meter.keys] if meter else None


def by_id(meters):
    return {meter.id: secrets(meter) for meter in meters}


def shows_a_key(text):
    """Whether any eight digits in a row of one of our keys are in the text."""
    digits = "".join(filter(str.isalnum, text)).upper()
    return any(key[at : at + 8] in digits for key in (KEY_A, KEY_B, KEY_C) for at in range(25))


def kem_around(ciphertext):
    return (
        '<?xml version="1.0"?><EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#"><CipherData>'
        f"<CipherValue>{base64.encodebytes(ciphertext).decode()}</CipherValue>"
        "</CipherData></EncryptedData>"
    ).encode()


def kem(xml, password, padding=b"\0"):
    key = password.encode()[:16].ljust(16, b"\0")
    plain = xml.encode() + padding * (16 - len(xml.encode()) % 16)
    return kem_around(Cipher(algorithms.AES(key), modes.CBC(key)).encryptor().update(plain))


def zipped(members, method=zipfile.ZIP_DEFLATED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return packed.getvalue()


def workbook(*sheets):
    import openpyxl

    book = openpyxl.Workbook()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet() if number else book.active
        for row in rows:
            sheet.append(row)
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()
