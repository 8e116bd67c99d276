"""Decodes a meter's answer frame by frame, and joins its telegrams into one. No I/O."""

import datetime
from collections.abc import Sequence

from msgspec.structs import replace

from wmbus.decoder import Decoder
from wmbus.decoding.trust import check_protection
from wmbus.encoder import NOT_REBUILT
from wmbus.errors import UnprotectedError
from wmbus.records.header import FILLER, MORE_RECORDS
from wmbus.records.layout import parse_layout
from wmbus.telegram import Radio, Security, Telegram
from wmbus.wired.errors import DamagedAnswerError

MAX_TELEGRAMS = 32
MAX_FRAGMENTS = 255
READABLE = ("ok", "partial")
DISTRUSTED = ("no_key", "wrong_key", "unprotected", "replay")


class Answer:
    """Give it frames with `add` until that returns the telegram."""

    def __init__(self, decoder: Decoder, receiver: str) -> None:
        self._decoder = decoder
        self._radio = Radio(receiver)
        self._parts: list[Telegram] = []
        self._fragments = 0

    def add(self, frame: bytes, time: datetime.datetime) -> Telegram | None:
        telegram = self._decode(frame, time)
        self._fragments = self._fragments + 1 if more_fragments(telegram) else 0
        if self._fragments == MAX_FRAGMENTS:
            raise DamagedAnswerError(
                f"the answer goes on past {MAX_FRAGMENTS} fragments; try `wmbus wired reset`"
            )
        if self._fragments:
            return None
        goes_on = telegram.more_records and telegram.state in READABLE
        if self._parts:
            if telegram.id not in (None, self._parts[0].id):
                return self.cut_short(f"it is of meter {telegram.id}, which you can read by its id")
            if goes_on and _starts_over(self._parts, telegram):
                return self._joined()
        elif not goes_on:
            return telegram
        self._parts.append(telegram)
        if not goes_on:
            return self._joined()
        if len(self._parts) == MAX_TELEGRAMS:
            return self.cut_short(f"at most {MAX_TELEGRAMS} are read")
        return None

    def cut_short(self, reason: str) -> Telegram | None:
        """The telegrams so far, if there are any, when the next one cannot be had."""
        missing = f"telegram {len(self._parts) + 1} is missing: {reason}"
        return self._joined(missing) if self._parts else None

    def _decode(self, frame: bytes, time: datetime.datetime) -> Telegram:
        telegram = self._decoder.decode(frame, "wired", time=time, radio=self._radio)
        if telegram.state == "duplicate" and not more_fragments(telegram):
            # A meter with nothing new may answer with the same counter, and we did ask.
            afresh = Decoder(self._decoder.keys, models=self._decoder.reader.models)
            for piece in telegram.frames:
                telegram = afresh.decode(piece, "wired", time=time, radio=self._radio)
        return telegram

    def _joined(self, missing: str | None = None) -> Telegram:
        first, last = self._parts[0], self._parts[-1]
        problem = _first_problem(self._parts) or missing
        data, trusted = _records(self._parts)
        if problem:  # so that the tariffs at hand are not added up as if they were all
            data += bytes((MORE_RECORDS,))
        whole = _header(self._parts)
        msb_first = bool(first.layers and first.layers.tpl and first.layers.tpl.ci.msb_first)
        self._decoder.reader.read(whole, data, trusted=trusted, msb_first=msb_first)
        whole.alarms = list(dict.fromkeys(whole.alarms))
        whole.manufacturer_data = b"".join(map(_manufacturer_data, self._parts)) or None
        whole.state, whole.problem = "partial" if problem else "ok", problem
        if last.state in DISTRUSTED:
            whole.state, whole.problem = last.state, f"telegram {len(self._parts)}: {last.problem}"
            whole.records += last.records
        else:
            self._check_protection(whole)
        if whole.state not in READABLE:
            whole.readings, whole.history = {}, []
        if first.layers and len(self._parts) > 1:
            read = (part.layers for part in self._parts if part.state not in NOT_REBUILT)
            whole.layers = replace(first.layers, joined=tuple(filter(None, read)))
        return whole

    def _check_protection(self, whole: Telegram) -> None:
        """A later telegram need not name its meter, and has then not been held to its key file."""
        meter = self._decoder.keys.find(whole.address) if whole.address else None
        try:
            check_protection(whole, meter)
        except UnprotectedError as error:
            whole.state, whole.problem = "unprotected", str(error)


def more_fragments(telegram: Telegram) -> bool:
    afl = telegram.layers.parts[-1].afl if telegram.layers else None
    return afl is not None and afl.more and telegram.state != "damaged"


def _starts_over(earlier: Sequence[Telegram], latest: Telegram) -> bool:
    """Some meters say "more follows" in every telegram, and go round in a circle.

    By then a clock or a flow may have moved, so most of the first telegram's values are enough.
    """
    if latest.payload and any(part.payload == latest.payload for part in earlier):
        return True
    before, now = earlier[0].records, latest.records
    if not now or [(r.dib, r.vib) for r in before] != [(r.dib, r.vib) for r in now]:
        return False
    return 2 * sum(old == new for old, new in zip(before, now, strict=True)) >= len(now)


def _first_problem(parts: Sequence[Telegram]) -> str | None:
    for number, part in enumerate(parts, 1):
        if part.problem or part.details:
            return f"telegram {number}: {part.problem or 'the meter reports an error'}"
    return None


def _header(parts: Sequence[Telegram]) -> Telegram:
    return replace(
        parts[0],
        frames=tuple(frame for part in parts for frame in part.frames),
        payload=b"".join(part.payload or b"" for part in parts),
        alarms=[alarm for part in parts for alarm in part.alarms],
        security=_weakest([part.security or Security(0, False, False) for part in parts]),
        details=parts[-1].details,
        records=[],
        readings={},
        history=[],
        more_records=False,
        layers=parts[0].layers if len(parts) == 1 else None,
    )


def _manufacturer_data(part: Telegram) -> bytes:
    """After "more follows", the fillers of an encrypted telegram would pass for some."""
    data = part.manufacturer_data or b""
    return data if data.strip(bytes((FILLER,))) else b""


def _weakest(securities: Sequence[Security]) -> Security:
    weakest = min(securities, key=lambda security: (security.authenticated, security.encrypted))
    return replace(weakest, encrypted=all(security.encrypted for security in securities))


def _records(parts: Sequence[Telegram]) -> tuple[bytes, int | None]:
    """All records in one run, and where the clear tails of partly encrypted telegrams begin.

    Those go last, so that nothing in them can displace or date a protected record.
    """
    run, tails = b"", b""
    for part in parts:
        data = _record_bytes(part)
        for field, record in zip(parse_layout(data).fields, part.records, strict=False):
            if record.unprotected:
                tails += data[field.start : field.end]
            else:
                run += data[field.start : field.end]
    return run + tails, len(run) if tails else None


def _record_bytes(part: Telegram) -> bytes:
    message = part.layers
    if part.state not in READABLE or not (message and message.tpl and message.opened):
        return b""
    return message.opened.data if message.tpl.ci.content == "records" else message.expanded or b""
