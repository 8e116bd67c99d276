"""One meter's queue of jobs, and what to send in each of its windows.

After our first frame the meter repeats its latest answer every few seconds, each time with a
window, until we ask something new, say SND-NKE, or stay away for 25 seconds. So to hear the
previous answer again is to know that our latest frame was lost.
"""

import contextlib
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from wmbus.builder import CONTROLS
from wmbus.decoding.fingerprint import fingerprint
from wmbus.errors import Error
from wmbus.meters.models import Models
from wmbus.telegram import Telegram
from wmbus.twoway.channel import Channel
from wmbus.twoway.errors import CycleLostError, SendError
from wmbus.twoway.exchanges import Outcome
from wmbus.twoway.job import NOT_ASKING, NOT_LISTENING, Job
from wmbus.twoway.key_change import KeyChange
from wmbus.twoway.link import Dialogue, Link, Step
from wmbus.twoway.peer import Peer, Style, radio_address
from wmbus.twoway.tls_channel import TlsChannel
from wmbus.twoway.vault import Vault

ANSWERS = ("ACK", "NACK", "RSP-UD")
UNASKED = ("SND-NR", "SND-IR", "ACC-NR", "ACC-DMD")
CYCLE_S = 25.0


class Patience(NamedTuple):
    """How long a meter must stay silent to show that it heard a frame which has no answer."""

    closing_s: float = 5.5
    """It repeats an answer every 2, 3 or 5 seconds."""
    installing_s: float = 185.0
    """It repeats an installation request every 30 to 60 seconds."""


class Setting(NamedTuple):
    vault: Vault
    style: Style = Style()
    patience: Patience = Patience()
    models: Models | None = None


class Conversation:
    def __init__(self, setting: Setting) -> None:
        self.jobs: deque[Job] = deque()
        self._setting = setting
        self._link: Link | None = None
        self._dialogue: Dialogue[None] | None = None
        self._step: Step | None = None
        self._step_is_sent = False
        self._last_answer: bytes | None = None
        self._cycle_ends = 0.0
        self._sent_at: float | None = None
        self._installation: Telegram | None = None
        self._asking_gap_s = 0.0
        """The time after which the meter last repeated its installation request."""

    def concerns(self, telegram: Telegram) -> bool:
        if telegram.message in ANSWERS:
            return self._link is not None and self._link.peer.sent(telegram)
        if telegram.message not in UNASKED or not self.jobs or telegram.address is None:
            return False
        if self._link and self._dialogue:
            return telegram.address == self._link.peer.address
        return self.jobs[0].target.selector.matches(telegram.address)

    def hear(self, telegram: Telegram, now: float) -> bytes | None:
        """The frame to send in the window after this one. Tell `sent` if it does go out."""
        link = self._link_for(telegram)
        if self.jobs:
            link.peer.said_to_be_p2 = self.jobs[0].target.profile == "P2"
        link.peer.learn(telegram)
        is_answer = telegram.message in ANSWERS
        try:
            frame = (self._hear_answer if is_answer else self._hear_unasked)(link, now)
        except CycleLostError:
            frame = self._close(link) if is_answer else self._next_frame(link)
        return frame if link.peer.is_listening else None

    def sent(self, frame: bytes, now: float) -> None:
        since_s, self._sent_at = now - (self._sent_at or 0), now
        if self._step and frame is self._step.frame:
            self.jobs[0].transmitted = True
            if not self._step_is_sent:
                self._step_is_sent, self._cycle_ends = True, now + CYCLE_S
        elif self._link and frame[1] == CONTROLS["CNF-IR"]:
            self._asking_gap_s = since_s if self._installation else 0.0
            self.jobs[0].transmitted, self._installation = True, self._link.peer.latest

    def expire(self, now: float) -> None:
        """End the jobs whose time is up."""
        if self._installation:
            self._end_installation(self.jobs[0], self._installation, now)
        for job in list(self.jobs):
            if now >= job.deadline:
                job.time_out()
                self.drop(job)

    def _end_installation(self, job: Job, request: Telegram, now: float) -> None:
        """Nothing answers a confirmation. A meter that missed it asks again."""
        quiet_s = min(now, job.deadline) - (self._sent_at or 0)
        if quiet_s >= self._setting.patience.installing_s:
            summary = "the installation is confirmed, and the meter has stopped asking"
        elif now >= job.deadline and quiet_s > 2 * self._asking_gap_s:
            summary = "the confirmation is sent, and the meter has not asked again so far"
        else:
            return
        job.finish(Outcome(summary, False, request))
        self.drop(job)

    def drop(self, job: Job) -> None:
        if self.jobs and job is self.jobs[0]:
            self._dialogue = self._step = self._installation = None
            self._forget_cycle()
        with contextlib.suppress(ValueError):
            self.jobs.remove(job)

    def is_over(self, now: float) -> bool:
        closing_s = self._setting.patience.closing_s
        return not self.jobs and (self._sent_at is None or now >= self._sent_at + closing_s)

    def _link_for(self, telegram: Telegram) -> Link:
        peer = self._link and self._link.peer
        is_same = peer and (peer.address, peer.radio) == (telegram.address, radio_address(telegram))
        if self._link is None or not (is_same or self._dialogue or telegram.message in ANSWERS):
            self._link = Link(Peer(telegram), self._setting.style)
        return self._link

    def _hear_answer(self, link: Link, now: float) -> bytes | None:
        telegram, step = link.peer.latest, self._step
        mark = fingerprint(telegram)
        if step and mark == self._last_answer:
            self._resume(lambda dialogue: dialogue.send(None))
        elif step and self._step_is_sent and step.is_answer(telegram):
            self._last_answer, self._step_is_sent = mark, False
            self._resume(lambda dialogue: dialogue.send(telegram))
        else:  # of a cycle that we have left, whose frame count bit is unknown
            self._lose_cycle()
            return self._close(link)
        self._cycle_ends = now + CYCLE_S
        return self._next_frame(link) or self._close(link)

    def _hear_unasked(self, link: Link, now: float) -> bytes | None:
        job, peer = self.jobs[0], link.peer
        message = peer.latest.message
        if job.exchange is None:
            job.obstacle = NOT_LISTENING if message == "SND-IR" else NOT_ASKING
            return link.echo("CNF-IR") if message == "SND-IR" else None
        if peer.latest.state in ("no_key", "wrong_key") and self._gives_up(job, peer):
            return None
        job.obstacle = NOT_LISTENING
        if not peer.is_listening:
            return None
        if message == "ACC-DMD":
            return link.echo("ACK")
        if self._step and now >= self._cycle_ends:
            self._lose_cycle()
        elif self._step and self._step.careful and self._step_is_sent:
            return None
        elif self._step:
            self._resume(lambda dialogue: dialogue.send(None))
        return self._next_frame(link)

    def _gives_up(self, job: Job, peer: Peer) -> bool:
        """Without a key that fits, nothing is worth sending but a new key to a P2 meter."""
        if job.transmitted or (peer.is_p2 and isinstance(job.exchange, KeyChange)):
            return False
        job.finish(error=SendError(f"meter {peer.address.id}: {peer.latest.problem}"))
        self.drop(job)
        return True

    def _next_frame(self, link: Link) -> bytes | None:
        """That of the running job, or else the first of the next one."""
        while self._step is None and self.jobs and self._can_start(self.jobs[0], link.peer):
            self._dialogue, self._step_is_sent = self._run(self.jobs[0], link), False
            self._resume(next)
        return self._step.frame if self._step else None

    def _can_start(self, job: Job, peer: Peer) -> bool:
        return job.exchange is not None and job.target.selector.matches(peer.address)

    def _run(self, job: Job, link: Link) -> Dialogue[None]:
        assert job.exchange is not None
        vault, target = self._setting.vault, job.target
        if target.identity:
            channel: Channel = TlsChannel(link, vault, target.identity, self._setting.models)
        else:
            channel = Channel(link, vault, target.profile)
        try:
            job.finish((yield from job.exchange(channel)))
        except Error as error:
            job.finish(error=error)
        with contextlib.suppress(Error, CycleLostError):
            yield from channel.close()

    def _resume(self, action: Callable[[Dialogue[None]], Step]) -> None:
        assert self._dialogue is not None
        try:
            self._step = action(self._dialogue)
        except StopIteration:
            self._dialogue = self._step = None
            self.jobs.popleft()
        except CycleLostError:
            self._dialogue = self._step = None
            self._forget_cycle()
            raise

    def _lose_cycle(self) -> None:
        self._forget_cycle()
        if self._dialogue:
            self._resume(lambda dialogue: dialogue.throw(CycleLostError()))

    def _forget_cycle(self) -> None:
        self._last_answer, self._step_is_sent = None, False
        if self._link:
            self._link.reset()

    def _close(self, link: Link) -> bytes | None:
        """SND-NKE, unless the cycle is another gateway's."""
        self._forget_cycle()
        if self._sent_at is None or not link.peer.is_listening:
            return None
        try:
            return Channel(link, self._setting.vault, None).end_cycle()
        except Error:  # no counter to be had for P2's; the cycle then ends by itself
            return None
