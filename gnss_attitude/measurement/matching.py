"""Groups the antennas' epochs by their time tags, for files and for live streams alike.

Each antenna has a queue. The earliest group leaves once every other antenna has shown, by a later tag, that it has
nothing to add. So the groups do not depend on the order of arrival, unless a wait runs out or a queue fills up.
"""

import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from gnss_attitude.arrays import Array
from gnss_attitude.gnss.epoch import Epoch
from gnss_attitude.gnss.time import NS_PER_S

Group = list[Epoch | None]

TOLERANCE_NS = 15_000_000  # receivers steer their clocks only to within several milliseconds
_SHARE_OF_INTERVAL = 0.45  # the tolerance at high rates
_SAME_TAG_NS = 2_000_000
_FAR_S = 5.0  # no link is this late: tags further off belong to another time line
_FAR_NS = round(_FAR_S * NS_PER_S)
_MISSES = 3  # after these an antenna counts as silent
_STEPS = 5  # intervals from which an antenna's rate is judged


class _Queue:
    """One antenna's waiting epochs, and what is known of its rhythm."""

    def __init__(self) -> None:
        self.epochs: deque[Epoch] = deque()
        self.arrivals_s: deque[float] = deque()
        self.heard_s = -math.inf
        self.misses = 0  # whole waits in a row that it has let pass
        self.dropped: Counter[str] = Counter()
        self.slips: Array | None = None  # signals flagged in epochs that were dropped
        self.restart()

    def restart(self) -> None:
        self.last_ns: float = -math.inf  # tag of the last epoch in sequence
        self.closed_ns: float = -math.inf  # groups up to here have left without this antenna
        self.steps_ns: deque[float] = deque(maxlen=_STEPS)
        self.interval_ns = math.inf

    @property
    def head_ns(self) -> int:
        return self.epochs[0].time.ns

    @property
    def floor_ns(self) -> float:
        """Earlier tags mean that time has gone backwards."""
        return max(self.last_ns, self.closed_ns - _FAR_NS)

    @property
    def regular(self) -> bool:
        return 0 < self.head_ns - self.last_ns <= 1.5 * self.interval_ns < math.inf

    @property
    def trusted(self) -> bool:
        """The first tag is no stray: it keeps the rhythm, or has been checked against the next."""
        return len(self.epochs) > 1 or (bool(self.epochs) and self.regular)

    def due(self, limit_ns: float) -> bool:
        return len(self.steps_ns) < _STEPS or self.last_ns + min(self.steps_ns) - TOLERANCE_NS <= limit_ns

    def clean(self) -> None:
        """Drop duplicates, single wild tags and latecomers from the front."""
        while self.epochs:
            head_ns, floor_ns = self.head_ns, self.floor_ns
            next_ns = self.epochs[1].time.ns if len(self.epochs) > 1 else math.nan
            if abs(head_ns - self.last_ns) < _SAME_TAG_NS:
                self._pop()
                self.dropped["duplicate"] += 1
            elif head_ns < floor_ns < next_ns or (floor_ns < next_ns < head_ns and not self.regular):
                self.drop("out_of_order")
            elif floor_ns < head_ns <= self.closed_ns:
                self._advance()
                self.drop("late")
                self.misses = 0
            else:
                return

    def catch_up(self) -> bool:
        """Drop a stretch that went back in time, if the tags have since passed the point where it began."""
        if self.epochs[-1].time.ns <= self.floor_ns + _SAME_TAG_NS:
            return False
        while self.head_ns < self.floor_ns:
            self.drop("out_of_order")
        return True

    def drop(self, cause: str) -> None:
        self.keep_slips(self._pop())
        self.dropped[cause] += 1

    def keep_slips(self, epoch: Epoch) -> None:
        if epoch.slipped.any():
            keys = _keys(epoch)[epoch.slipped]
            self.slips = keys if self.slips is None else np.union1d(self.slips, keys)

    def take(self) -> Epoch:
        self._advance()
        self.misses = 0
        return self.with_slips(self._pop())

    def with_slips(self, epoch: Epoch) -> Epoch:
        if self.slips is not None and len(epoch):
            epoch = replace(epoch, slipped=epoch.slipped | np.isin(_keys(epoch), self.slips))
            self.slips = None
        return epoch

    def _advance(self) -> None:
        if self.last_ns > -math.inf:
            self.steps_ns.append(self.head_ns - self.last_ns)
            self.interval_ns = sorted(self.steps_ns)[(len(self.steps_ns) - 1) // 2]
        self.last_ns = self.head_ns

    def _pop(self) -> Epoch:
        self.arrivals_s.popleft()
        return self.epochs.popleft()


def _keys(epoch: Epoch) -> Array:
    return epoch.satellite.astype(np.uint32) << 16 | epoch.code


class Matcher:
    """Call `add` for every epoch, and `pop` after it and from a timer. Times in seconds are on the caller's clock.

    A group waits at most `max_wait_s` for an antenna. One that has fallen silent, or whose slower rate says that
    nothing is due, is awaited only for `absent_wait_s`, provided that the group has two others. An epoch without
    signals tells that its antenna has nothing for that instant.
    Slip flags of dropped epochs pass to the antenna's next epoch.
    """

    def __init__(
        self, antenna_count: int, max_wait_s: float = math.inf, absent_wait_s: float = 0.0, capacity: int = 256
    ) -> None:
        self._queues = [_Queue() for _ in range(antenna_count)]
        self._max_wait_s = max_wait_s
        self._live = max_wait_s < math.inf
        self._absent_wait_s = min(absent_wait_s, max_wait_s) if self._live else math.inf
        self._capacity = capacity  # epochs per antenna
        self._group_ns: float = math.inf  # tag of the last group
        self.dropped = [queue.dropped for queue in self._queues]  # by cause: duplicate, out_of_order, late, overflow
        self.restarts = 0  # how often time went backwards for the whole rig

    def add(self, antenna: int, epoch: Epoch, now_s: float = 0.0) -> None:
        queue = self._queues[antenna]
        if len(queue.epochs) >= self._capacity:
            queue.drop("overflow")
        queue.epochs.append(epoch)
        queue.arrivals_s.append(now_s)
        queue.heard_s = now_s

    def pop(self, now_s: float = 0.0) -> list[Group]:
        """The groups that are ready, oldest first, each with one slot per antenna."""
        groups = []
        while (group := self._next(now_s)) is not None:
            groups.append(group)
        return groups

    def flush(self) -> list[Group]:
        """The streams have ended: all that is left."""
        groups = self.pop(math.inf)
        for queue in self._queues:
            while queue.epochs:
                queue.drop("out_of_order")
        return groups

    def newest(self, groups: Sequence[Group]) -> Group:
        """For a caller that has fallen behind: the last of these popped groups, with the slip flags of the others."""
        for group in groups[:-1]:
            for queue, epoch in zip(self._queues, group, strict=True):
                if epoch is not None:
                    queue.keep_slips(epoch)
        return [epoch and queue.with_slips(epoch) for queue, epoch in zip(self._queues, groups[-1], strict=True)]

    def match(self, stream: Iterable[tuple[int, Epoch]]) -> Iterator[Group]:
        """All groups of a finite stream of (antenna, epoch) that is roughly in order of time."""
        for antenna, epoch in stream:
            self.add(antenna, epoch)
            if len(self._queues[antenna].epochs) >= self._capacity or all(queue.epochs for queue in self._queues):
                yield from self.pop()
        yield from self.flush()

    def _next(self, now_s: float) -> Group | None:
        while True:
            for queue in self._queues:
                queue.clean()
            ahead = [queue for queue in self._queues if queue.epochs and queue.head_ns > queue.floor_ns]
            behind = [queue for queue in self._queues if queue.epochs and queue not in ahead]
            if behind and not ahead and self._rewound(behind, now_s):
                self.restarts += 1
                self._group_ns = math.inf
                for queue in self._queues:
                    queue.restart()
            elif not (ahead and any(queue.catch_up() for queue in behind)):
                return self._earliest(ahead, now_s) if ahead else None

    def _rewound(self, behind: list[_Queue], now_s: float) -> bool:
        """Whether time went backwards for the rig, as in a looped bag, and not for one receiver."""
        if len(behind) == 1:
            return self._live and behind[0].trusted and not self._others_alive(behind, now_s)
        unsure = [queue for queue in self._queues if not queue.trusted]
        return not unsure or self._waited(behind, now_s, self._max_wait_s)

    def _earliest(self, ahead: list[_Queue], now_s: float) -> Group | None:
        first_ns = min(queue.head_ns for queue in ahead)
        interval_ns = min(q.interval_ns if q.steps_ns else q.head_ns - q.last_ns for q in ahead)
        limit_ns = first_ns + round(min(TOLERANCE_NS, _SHARE_OF_INTERVAL * interval_ns))
        members = [queue for queue in ahead if queue.head_ns <= limit_ns]
        others = [queue for queue in self._queues if queue not in members]
        unsure = [queue for queue in others if not queue.trusted]
        awaited = [queue for queue in unsure if queue.misses < _MISSES and queue.due(limit_ns)]
        doubtful = len(members) == 1 and not members[0].trusted
        if len(ahead) == 1 and (doubtful or first_ns - self._group_ns > _FAR_NS) and self._others_alive(ahead, now_s):
            return None  # one receiver's stray tag must not make the others late
        wait_s = self._max_wait_s if awaited or len(members) == 1 else self._absent_wait_s
        if (unsure or doubtful) and not self._waited(members, now_s, wait_s):
            return None
        for queue in awaited:
            queue.misses += 1
        for queue in others:
            queue.closed_ns = limit_ns
        self._group_ns = first_ns
        group = [queue.take() if queue in members else None for queue in self._queues]
        return [epoch or None for epoch in group] if any(group) else group

    def _waited(self, queues: list[_Queue], now_s: float, wait_s: float) -> bool:
        # Without a clock, a full queue is the only sign that an antenna has fallen silent.
        full = any(len(queue.epochs) >= self._capacity for queue in (queues if self._live else self._queues))
        return full or now_s - min(queue.arrivals_s[0] for queue in queues) >= wait_s

    def _others_alive(self, these: list[_Queue], now_s: float) -> bool:
        return self._live and any(now_s - queue.heard_s < _FAR_S for queue in self._queues if queue not in these)


def match(stream: Iterable[tuple[int, Epoch]], antenna_count: int) -> Iterator[Group]:
    return Matcher(antenna_count).match(stream)
