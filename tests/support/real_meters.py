"""The outside telegrams of real meters: reading them, and making others of the same model."""

import json

import wmbus
from tests.support.vectors import outside_case
from wmbus.telegram import to_json


def key_of(case):
    return None if case["already_decrypted"] else case["key"]


def sample(name):
    """The last frame of a case."""
    return bytes.fromhex(outside_case("real-meters", name)["frames"][-1])


def decode(data, keys=None):
    return wmbus.Decoder(keys).decode(data, "stripped")


def read(name):
    return decode(sample(name), key_of(outside_case("real-meters", name)))


def edited(data, at, new):
    new = bytes.fromhex(new) if isinstance(new, str) else new
    return with_length(data[:at] + new + data[at + len(new) :])


def with_length(data):
    return bytes([len(data) - 1]) + data[1:]


def shown(values):
    """Readings or history as JSON has them."""
    return json.loads(to_json(values))
