"""What goes into a decoder: a run of records from one partition, column by column."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, Self

from sketchd.decoding.dates import DateOrder
from sketchd.decoding.table import Documents, Table

Headers = list[tuple[str, bytes | None]] | None

NO_TIMESTAMP = -1


class Bulk(NamedTuple):
    """What holds for many values together, which spares a look at each."""

    size: int = 0
    escaped: bool = False
    """Whether one of them has a backslash."""

    def including(self, values: Sequence[Any]) -> "Bulk":
        try:
            data = b"".join(values)
        except TypeError:  # a tombstone
            data = b"".join(filter(None, values))
        return Bulk(self.size + len(data), self.escaped or b"\\" in data)


class Needs(NamedTuple):
    """What may be asked of some records, beside their values and offsets."""

    timestamps: bool = True
    keys_or_headers: bool = True


class Records(Protocol):
    """One partition's records, in order. A decoder asks only for the columns that it needs."""

    @property
    def partition(self) -> int: ...

    def __len__(self) -> int: ...

    def values(self) -> Sequence[bytes | None]: ...

    def bulk(self) -> Bulk:
        """Of the values."""

    def keys(self) -> Sequence[bytes | None]: ...

    def timestamps(self) -> Sequence[int]:
        """Milliseconds since the epoch, or `NO_TIMESTAMP`."""

    def headers(self) -> Sequence[Headers]: ...

    def offset(self, index: int) -> int:
        """The offset of one record. Offsets rise, and may have gaps."""

    def tail(self, index: int) -> "Records":
        """The records from `index` on."""


class ListRecords:
    """Records held in lists, at consecutive offsets from `start`. A column left out is empty."""

    def __init__(
        self,
        values: Sequence[bytes | None],
        *,
        keys: Sequence[bytes | None] | None = None,
        timestamps: Sequence[int] | None = None,
        headers: Sequence[Headers] | None = None,
        partition: int = 0,
        start: int = 0,
    ) -> None:
        self.partition = partition
        self.start = start
        self._values = values
        self._bulk: Bulk | None = None
        self._keys = keys
        self._timestamps = timestamps
        self._headers = headers
        self.date_order: DateOrder | None = None
        """Shared by the batches of one file."""

    def __len__(self) -> int:
        return len(self._values)

    def values(self) -> Sequence[bytes | None]:
        return self._values

    def bulk(self) -> Bulk:
        self._bulk = self._bulk or Bulk().including(self._values)
        return self._bulk

    def keys(self) -> Sequence[bytes | None]:
        return self._keys or [None] * len(self)

    def timestamps(self) -> Sequence[int]:
        return self._timestamps or [NO_TIMESTAMP] * len(self)

    def headers(self) -> Sequence[Headers]:
        return self._headers or [None] * len(self)

    def offset(self, index: int) -> int:
        return self.start + index

    def tail(self, index: int) -> Self:
        rest = copy.copy(self)
        rest.start, rest._values = self.offset(index), self._values[index:]
        rest._bulk = None
        rest._keys = self._keys and self._keys[index:]
        rest._timestamps = self._timestamps and self._timestamps[index:]
        rest._headers = self._headers and self._headers[index:]
        return rest


class ParsedRecords(ListRecords):
    """Records whose values a file reader has parsed already, so that the topic's `format` does not apply.

    `table` reads the documents, which by default are made of dicts, lists and scalars. A `Fault` in the
    place of one is a record that could not be read. `values`, as written, serve `$value` and `$size`.
    """

    def __init__(
        self,
        documents: Sequence[Any],
        *,
        values: Sequence[bytes | None] | None = None,
        table: Callable[[Sequence[Any]], Table] = Documents.among,
        start: int = 0,
    ) -> None:
        super().__init__(values or [None] * len(documents), start=start)
        self._documents, self._table = documents, table

    def table(self) -> Table:
        return self._table(self._documents)

    def tail(self, index: int) -> Self:
        rest = super().tail(index)
        rest._documents = self._documents[index:]
        return rest
