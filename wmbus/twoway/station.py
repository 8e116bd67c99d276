"""The gateway as a state machine: frames and the time go in, frames to transmit come out."""

from typing import NamedTuple

from dongles.events import Frame
from wmbus.decoder import Decoder
from wmbus.errors import Error, UsageError
from wmbus.memory import Memory
from wmbus.telegram import Radio
from wmbus.twoway.airtime import Airtime
from wmbus.twoway.conversation import Conversation, Setting
from wmbus.twoway.job import NO_AIRTIME, Job
from wmbus.twoway.peer import last_part

MAX_JOBS = 1000


class Transmission(NamedTuple):
    frame: bytes
    """Without link CRCs."""
    at: float


class FormatsOnly(Memory):
    """Leaves counters to the reader, as an answer's repeat may follow a newer message."""

    def __init__(self) -> None:
        super().__init__(journal=False)

    def advance_counter(self, key: str, counter: int, proof: bytes, *, named: bool = True) -> None:
        pass


class Station:
    """It transmits only to meters that a job names. `now` is any steady count of seconds."""

    def __init__(self, mode: str, setting: Setting) -> None:
        self._setting = setting
        self._airtime = Airtime(mode)
        self._decoder = Decoder(models=setting.models, memory=FormatsOnly())
        self._conversations: dict[str, Conversation] = {}

    @property
    def is_idle(self) -> bool:
        """No job is left, and no cycle is still being closed."""
        return not self._conversations

    def submit(self, job: Job) -> None:
        if sum(len(each.jobs) for each in self._conversations.values()) >= MAX_JOBS:
            raise UsageError(f"at most {MAX_JOBS} commands can wait at a time")
        meter_id = job.target.selector.id
        self._conversations.setdefault(meter_id, Conversation(self._setting)).jobs.append(job)

    def withdraw(self, job: Job) -> None:
        if conversation := self._conversations.get(job.target.selector.id):
            conversation.drop(job)

    def give_up(self, error: Error) -> None:
        """End every job that has no outcome yet. Their cycles are still closed."""
        for conversation in self._conversations.values():
            for job in [job for job in conversation.jobs if not job.done]:
                job.finish(error=error)
                conversation.drop(job)

    def hear(self, frame: Frame, now: float) -> Transmission | None:
        """Take a frame that ended at `now`. Its `time` is what a meter's clock is set by."""
        self.expire(now)
        self._decoder.keys = self._setting.vault.keys
        radio = Radio(frame.receiver, frame.mode, frame.rssi_dbm)
        telegram = self._decoder.decode(frame.data, frame.framing, time=frame.time, radio=radio)
        if telegram.state == "damaged" or telegram.framing == "wired":
            return None
        concerned = (each for each in self._conversations.values() if each.concerns(telegram))
        for conversation in concerned:
            if reply := conversation.hear(telegram, now):
                if self._airtime.spend(reply, now):
                    conversation.sent(reply, now)
                    return Transmission(reply, now + self._airtime.delay_s(last_part(telegram).ell))
                for job in conversation.jobs:
                    job.obstacle = NO_AIRTIME
        return None

    def expire(self, now: float) -> None:
        """Let time pass."""
        for meter_id, conversation in list(self._conversations.items()):
            conversation.expire(now)
            if conversation.is_over(now):
                del self._conversations[meter_id]
