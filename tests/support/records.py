"""Reading application data without a frame around it."""

from wmbus import Address, Telegram
from wmbus.meters.reader import RecordReader

ELECTRICITY, GAS, HEAT, WATER, HCA, COOLING, COMBINED = 0x02, 0x03, 0x04, 0x07, 0x08, 0x0A, 0x0D


def read(
    data, device_type=WATER, maker="XYZ", version=1, *, reader=None, trusted=None, **telegram_fields
):
    address = Address("12345678", maker, version, device_type)
    telegram = Telegram(address=address, medium=address.medium, **telegram_fields)
    data = bytes.fromhex(data) if isinstance(data, str) else data
    (reader or RecordReader()).read(telegram, data, trusted=trusted)
    return telegram


def record(data, device_type=WATER):
    (only,) = read(data, device_type).records
    return only


def texts(values):
    """Readings as they print, which also pins the number of decimal places."""
    return {name: str(value) for name, value in values.items()}
