"""Read a TOML file of model profiles, and say on which line it is wrong."""

import os
import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, NamedTuple, NoReturn

from msgspec.structs import replace

from wmbus.errors import UsageError
from wmbus.keys.source import decode_text, parse_toml
from wmbus.meters.model import Alarms, Model, Product, Rule
from wmbus.meters.names import POINT_KEYS

MAX_FILE_SIZE = 1 << 20
_PROFILE_KEYS = (
    *("products", "medium", "alarms", "payload_alarms"),
    *("readings", "labels", "storage", "monthly", "float_scales"),
)
_HIGHEST_BIT = 63
_HIGHEST_STORAGE = 9999
_BYTES = "[0-9A-F]{2}(?:,[0-9A-F]{2})*"
_PRODUCT = rf"([A-Z]{{3}}(?:,[A-Z]{{3}})*) (\*|{_BYTES})/({_BYTES})"


class _MistakeError(Exception):
    """Its arguments are the keys that lead to the mistake, and what is wrong there."""


class _Node(NamedTuple):
    """A value in the file, and the keys that lead to it."""

    keys: tuple[str, ...]
    value: Any

    def refuse(self, expected: str) -> NoReturn:
        raise _MistakeError(self.keys, f"{self.keys[-1]!r} needs {expected}")

    def get(self, key: str, default: object = None) -> "_Node":
        return _Node((*self.keys, key), self.value.get(key, default))

    def items(self, allowed: tuple[str, ...] = ()) -> list[tuple[str, "_Node"]]:
        if self.value is None:
            return []
        if not isinstance(self.value, dict):
            self.refuse("to be a table")
        for key in self.value:
            if allowed and key not in allowed:
                problem = f"unknown key {key!r}; use {', '.join(allowed)}"
                raise _MistakeError((*self.keys, key), problem)
        return [(key, self.get(key)) for key in self.value]

    def each(self) -> list["_Node"]:
        """One value, or a list of them."""
        values = self.value if isinstance(self.value, list) else [self.value]
        return [_Node(self.keys, value) for value in values]

    def text(self) -> str:
        if not isinstance(self.value, str) or not self.value or not self.value.isprintable():
            self.refuse("a line of text in quotes")
        return self.value

    def number(self) -> Decimal:
        number = Decimal(self.value) if type(self.value) in (int, Decimal) else Decimal("NaN")
        if not number.is_finite() or abs(number.adjusted()) > 20:
            self.refuse("a number, such as 0.1")
        return number

    def span(self, highest: int, text: object = None) -> range:
        """A number, or `first-last`."""
        text = str(self.value if text is None else text).replace(" ", "")
        found = re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", text)
        numbers = range(int(found[1]), int(found[2] or found[1]) + 1) if found else range(0)
        if not numbers or numbers[-1] > highest:
            self.refuse(f'a number from 0 to {highest}, or a range such as "2-5"')
        return numbers

    def name(self, text: str) -> str:
        if not re.fullmatch(r"[a-z][a-z0-9]{0,30}(_[a-z0-9]{1,30}){0,9}", text):
            self.refuse("a name in lower_snake_case")
        return text

    def selector(self, text: str) -> str:
        selector = " ".join(text.upper().split())
        if not re.fullmatch(r"(?:(?:[0-9A-F]{2})+ )?(?:[0-9A-F]{2})+", selector):
            self.refuse('a record in hex, as "VIB" or "DIB VIB", such as "FD17"')
        return selector


def read_profiles(path: str | os.PathLike[str]) -> list[Product]:
    text = _read(path)
    try:
        root = _Node((), parse_toml(text, Decimal))
        return [product for id, node in root.items() for product in _profile(id, node)]
    except (ValueError, ArithmeticError, RecursionError) as error:
        cause, _, place = str(error).partition(" (at ")
        line = re.match(r"line (\d+)", place)
        number = line[1] if line else len(text.splitlines())
        raise UsageError(f"{path}, line {number}: not valid TOML: {cause}") from None
    except _MistakeError as error:
        keys, problem = error.args
        raise UsageError(f"{path}, line {_line(text, keys)}: {problem}") from None


def _read(path: str | os.PathLike[str]) -> str:
    try:
        with open(path, "rb") as file:  # noqa: PTH123
            data = file.read(MAX_FILE_SIZE + 1)
    except OSError as error:
        raise UsageError(f"cannot read the model file {path}: {error.strerror}") from None
    if len(data) > MAX_FILE_SIZE:
        raise UsageError(f"{path}: a model file may have 1 MB at most; split it")
    return decode_text(data).replace("\xa0", " ")  # Pasted from a web page.


def _line(text: str, keys: tuple[str, ...]) -> int:
    """tomllib keeps no positions, so look for each key in turn, from where the one before stood."""
    at = 0
    for key in keys:
        pattern = rf"""^(?:[^#\n]*?[\[.{{,])?[ \t"']*{re.escape(key)}["']?[ \t]*[=.\]]"""
        found = re.compile(pattern, re.MULTILINE).search(text, at)
        at = found.start() if found else at
    return text.count("\n", 0, at) + 1


def _profile(id: str, node: _Node) -> Iterator[Product]:
    node.items(_PROFILE_KEYS)
    alarms = _alarms(node)
    storage = node.get("storage").items()
    model = Model(
        id,
        name=id,
        medium=_medium(node),
        status=alarms.pop("status", None),
        alarms=alarms,
        payload_alarms=tuple(n.name(n.text()) for n in node.get("payload_alarms", []).each()),
        rules=_rules(node.get("readings")),
        labels={label.selector(key): label.text() for key, label in node.get("labels").items()},
        storage_labels=tuple((n.span(_HIGHEST_STORAGE, key), n.text()) for key, n in storage),
        monthly=_monthly(node.get("monthly")),
        float_scales=_float_scales(node.get("float_scales")),
    )
    products = node.get("products").items()
    if not products:
        node.refuse(f'a table [{id}.products] with a line such as "ABC 01/07" = "Product name"')
    for key, product in products:
        yield _product(key, product, model)


def _product(key: str, node: _Node, model: Model) -> Product:
    found = re.fullmatch(_PRODUCT, re.sub(" ?([,/]) ?", r"\1", " ".join(key.upper().split())))
    if not found:
        node.refuse('to be manufacturer, version/device type in hex, such as "ABC 01/06,07"')
    if isinstance(node.value, dict):
        node.items(("name", "medium"))
        model = replace(model, name=node.get("name").text(), medium=_medium(node) or model.medium)
    else:
        model = replace(model, name=node.text())
    versions, types = (bytes.fromhex(re.sub("[,*]", "", part)) for part in found.groups()[1:])
    matched = model if versions else replace(model, status=None, alarms={}, monthly=())
    return Product(tuple(found[1].split(",")), tuple(versions), tuple(types), matched, model)


def _medium(node: _Node) -> str | None:
    return node.get("medium").text() if "medium" in node.value else None


def _alarms(profile: _Node) -> dict[str, Alarms]:
    alarms: dict[str, Alarms] = {}
    for key, table in profile.get("alarms").items():
        bits = [bit for name, node in table.items() for bit in _conditions(node.name(name), node)]
        alarms["status" if key == "status" else table.selector(key)] = Alarms(tuple(bits))
    return alarms


def _conditions(name: str, node: _Node) -> Iterator[tuple[int, int, str]]:
    """A bit, a range of which any bit counts, or `first-last=value`."""
    for each in node.each():
        span, equals, wanted = str(each.value).partition("=")
        bits = each.span(_HIGHEST_BIT, span)
        if not equals:
            yield from ((1 << bit, 1 << bit, name) for bit in bits)
            continue
        for value in each.span(min(0xFF, (1 << len(bits)) - 1), wanted):
            if not value:
                each.refuse("a value above 0 after the =")
            yield _mask(bits), value << bits[0], name


def _mask(bits: range) -> int:
    return (1 << len(bits)) - 1 << bits[0]


def _rules(readings: _Node) -> dict[str, tuple[Rule, ...]]:
    rules: dict[str, tuple[Rule, ...]] = {}
    for name, node in readings.items():
        if name in POINT_KEYS:
            node.refuse("another name, as history uses this one")
        for source in node.each():
            record, rule = source, Rule(node.name(name))
            if isinstance(source.value, dict):
                record, rule = source.get("record"), _rule(name, source)
            selector = record.selector(record.text())
            rules[selector] = (*rules.get(selector, ()), rule)
    return rules


def _rule(name: str, node: _Node) -> Rule:
    node.items(("record", "bits", "signed", "scale", "offset"))
    mask = _mask(node.get("bits").span(_HIGHEST_BIT)) if "bits" in node.value else None
    signed = node.get("signed", False)
    if not isinstance(signed.value, bool) or (signed.value and mask is None):
        signed.refuse('true or false, and with true also the bits, such as bits = "0-15"')
    scale, offset = node.get("scale", 1).number(), node.get("offset", 0).number()
    return Rule(name, mask, signed.value, scale, offset)


def _monthly(node: _Node) -> tuple[int, ...]:
    if not node.items(("storage", "step")):
        return ()
    step = node.get("step", 1).span(_HIGHEST_STORAGE)[0]
    return tuple(node.get("storage").span(_HIGHEST_STORAGE)[:: step or 1])


def _float_scales(table: _Node) -> dict[int, Decimal]:
    scales = {}
    for vif, node in table.items():
        if not re.fullmatch("[0-6][0-9A-Fa-f]", vif) or node.number() <= 0:
            node.refuse("to be a VIF from 00 to 6F with a factor above 0, such as 03 = 1000")
        scales[int(vif, 16)] = node.number()
    return scales
