"""Kafka's messages of one partition, as columns."""

import copy
from array import array
from collections.abc import Sequence
from operator import itemgetter
from typing import Any

import numpy as np
from confluent_kafka import Message

from sketchd.decoding.records import Bulk, Headers, Needs


class Messages:
    """Columns are taken out while the messages are in the processor's cache.

    The messages themselves are kept only for their keys and headers: freeing them later costs more.
    """

    def __init__(self, partition: int, needs: Needs) -> None:
        self.partition, self._needs = partition, needs
        self._messages: list[Any] = []
        self._values: list[bytes | None] = []
        self._epochs: list[int | None] = []
        self._offsets, self._timestamps = array("q"), array("q")
        self._bulk = Bulk()

    def extend(self, messages: Sequence[Any]) -> None:
        if not messages:
            return
        values, first, last = list(map(Message.value, messages)), messages[0], messages[-1]
        self._values += values
        self._bulk = self._bulk.including(values)
        # Offsets and epochs only rise, so the two ends mostly tell all of them.
        if last.offset() - first.offset() == len(messages) - 1:
            self._offsets.frombytes(np.arange(first.offset(), last.offset() + 1, dtype=np.int64).tobytes())
        else:
            self._offsets.fromlist([message.offset() for message in messages])
        if first.leader_epoch() == last.leader_epoch():
            self._epochs += [first.leader_epoch()] * len(messages)
        else:
            self._epochs += map(Message.leader_epoch, messages)
        if self._needs.timestamps:
            self._timestamps.fromlist(list(map(itemgetter(1), map(Message.timestamp, messages))))
        if self._needs.keys_or_headers:
            self._messages += messages

    def __len__(self) -> int:
        return len(self._values)

    def values(self) -> Sequence[bytes | None]:
        return self._values

    def bulk(self) -> Bulk:
        return self._bulk

    def keys(self) -> Sequence[bytes | None]:
        assert self._needs.keys_or_headers
        return list(map(Message.key, self._messages))

    def timestamps(self) -> Sequence[int]:
        assert self._needs.timestamps
        return self._timestamps

    def headers(self) -> Sequence[Headers]:
        assert self._needs.keys_or_headers
        return [message.headers() for message in self._messages]

    def offset(self, index: int) -> int:
        return self._offsets[index]

    def leader_epoch(self, index: int) -> int | None:
        return self._epochs[index]

    def tail(self, index: int) -> "Messages":
        rest = copy.copy(self)
        rest._messages, rest._values = self._messages[index:], self._values[index:]
        rest._offsets, rest._epochs = self._offsets[index:], self._epochs[index:]
        rest._timestamps, rest._bulk = self._timestamps[index:], Bulk().including(rest._values)
        return rest
