"""The epochs of several antennas as one stream, in order of time."""

import heapq
from collections.abc import Iterator, Sequence

from gnss_attitude.gnss.epoch import Epoch

Stream = Iterator[tuple[int, Epoch]]  # with the antenna's index

_STEP_BACK_NS = 2_000_000_000  # tags that go back by less are mere disorder


def merge(streams: Sequence[Stream]) -> Stream:
    """Interleave streams by time, each in its own order."""
    for _, item in heapq.merge(*map(keyed, streams), key=lambda pair: pair[0]):
        yield item


def keyed(stream: Stream) -> Iterator[tuple[int, tuple[int, Epoch]]]:
    """A key that never falls, so that a file whose time goes back waits for the others to get as far as it was.

    A lone tag in the far future takes the key of its successor, or it would hold up the rest of its file.
    """
    key = 0
    current = next(stream, None)
    while current is not None:
        following = next(stream, None)
        tag_ns = current[1].time.ns
        if following is not None and key <= following[1].time.ns < tag_ns:
            tag_ns = following[1].time.ns
        if tag_ns < key - _STEP_BACK_NS:
            yield key + _STEP_BACK_NS, current
            key = tag_ns
        else:
            key = max(key, tag_ns)
            yield key, current
        current = following
