"""Schedules reads so that they do not hold up writes, which never wait here.

Python runs one thread at a time, so fifty readers would leave a write a fiftieth of it. Instead
each lane runs one read at a time, the least served first, and pauses it at `give_way()`.

A separate process for reads would not replace this. A write needs reads of its own, such as the
oracle's calls, and those would wait there behind everyone else's.
"""

import heapq
import itertools
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from ledger.errors import LedgerError

# Reads stop for this long when a write arrives, which is long enough for an offer.
_STOP_SECONDS = 0.15
# Pages stay held back for this long after a write or a call, to cover the oracle's next request.
_LINGER_SECONDS = 0.04
_PAGE_SLICE_SECONDS, _CALL_SLICE_SECONDS = 0.025, 0.002
# While other work comes first, a lane rests this many times as long as it has just worked.
_PAGE_REST_OVER_WORK, _CALL_REST_OVER_WORK = 4, 9
# A read queues behind by the time that it has used, but by no more than this, so none starves.
_MOST_SECONDS_BEHIND = 1.0
# A read that waits for a lock or a disk cannot pause, so it loses its turn after this long.
_LEASE_SECONDS = 1.0
LONG_READ_SECONDS = 0.25
MOST_LONG_READS = 16


class Overloaded(LedgerError):
    """The costliest of too many long reads is dropped. It may be sent again."""


class Lane:
    """A queue of reads, which run one at a time for a slice each.

    While `is_needed()` says that other work comes first, the lane rests between slices.
    """

    def __init__(
        self,
        slice_seconds: float,
        rest_over_work: float,
        is_needed: Callable[[], bool],
        *,
        drops: bool = False,
    ) -> None:
        self.slice_seconds, self._drops = slice_seconds, drops
        self._rest_over_work, self._is_needed = rest_over_work, is_needed
        self._lock, self._order = threading.Lock(), itertools.count()
        self._waiting: list[tuple[float, int, Read]] = []
        self._holder: Read | None = None
        self._rest_until = 0.0

    def take(self, read: "Read") -> None:
        """Wait for a turn. Only the first in the queue polls, so a long queue costs nothing."""
        place = time.monotonic() + min(read.spent, _MOST_SECONDS_BEHIND)
        with self._lock:
            if self._drops and read.spent > LONG_READ_SECONDS:
                cheaper = sum(
                    LONG_READ_SECONDS < it.spent <= read.spent for *_, it in self._waiting
                )
                if cheaper >= MOST_LONG_READS:
                    raise Overloaded("too many long reads at once; try again, or ask for less")
            heapq.heappush(self._waiting, (place, next(self._order), read))
        while True:
            with self._lock:
                read.called.clear()
                wait = self._seconds_closed() if self._waiting[0][2] is read else None
                if wait is not None and wait <= 0:
                    heapq.heappop(self._waiting)
                    self._holder, read.since = read, time.monotonic()
                    self._call_next()
                    return
            read.called.wait(wait)

    def leave(self, read: "Read") -> None:
        with self._lock:
            if read.since is None:
                return
            now = time.monotonic()
            worked, read.since = now - read.since, None
            read.spent += worked
            if self._holder is read:
                self._holder = None
                # A short read with nobody waiting causes no rest, so a lone reader is not slowed.
                if self._waiting or read.spent > LONG_READ_SECONDS:
                    rest = min(worked * self._rest_over_work, _LEASE_SECONDS)
                    self._rest_until = max(self._rest_until, now + rest)
                self._call_next()

    def stop_briefly(self) -> None:
        with self._lock:
            self._rest_until = time.monotonic() + _STOP_SECONDS
            if self._holder:
                self._holder.must_pause = True

    def _seconds_closed(self) -> float:
        now = time.monotonic()
        if self._holder and self._holder.since:
            return self._holder.since + _LEASE_SECONDS - now
        return min(self._rest_until - now, _LINGER_SECONDS / 4) if self._is_needed() else 0

    def _call_next(self) -> None:
        if self._waiting:
            self._waiting[0][2].called.set()


@dataclass(eq=False)
class Read:
    """One request. Create it on the event loop's thread, so that it knows never to pause there."""

    lane: Lane
    spent: float = 0
    since: float | None = None
    """When its turn began. None between turns."""
    must_pause: bool = False
    called: threading.Event = field(default_factory=threading.Event)
    loop_thread: int = field(default_factory=threading.get_ident)
    is_over: bool = False

    def pause(self) -> None:
        if (
            (since := self.since)
            and not self.must_pause
            and time.monotonic() - since < self.lane.slice_seconds
        ):
            return
        if not self.is_over and threading.get_ident() != self.loop_thread:
            self.must_pause = False
            self.lane.leave(self)
            self.lane.take(self)

    def end(self) -> None:
        self.is_over = True
        self.lane.leave(self)


class Turns:
    """Calls from wallets and the oracle rest for writes. Pages rest for both."""

    def __init__(self) -> None:
        self._writes, self._busy_until = 0, 0.0
        self.calls = Lane(
            _CALL_SLICE_SECONDS, _CALL_REST_OVER_WORK, lambda: self._writes > 0, drops=True
        )
        self.pages = Lane(_PAGE_SLICE_SECONDS, _PAGE_REST_OVER_WORK, self._is_busy)
        self._stopped_at = 0.0

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Hold reads back during a write. Enter it on the event loop's thread."""
        self._writes += 1
        # Stops are spaced apart, so that a stream of writes cannot shut reads out altogether.
        if time.monotonic() > self._stopped_at + 1.2 * _STOP_SECONDS and self._writes == 1:
            self._stopped_at = time.monotonic()
            self.calls.stop_briefly()
            self.pages.stop_briefly()
        try:
            yield
        finally:
            self._writes -= 1
            self.linger()

    def linger(self) -> None:
        self._busy_until = time.monotonic() + _LINGER_SECONDS

    def _is_busy(self) -> bool:
        return self._writes > 0 or time.monotonic() < self._busy_until
