"""Keys with weights, added up once so that each distinct key is hashed once."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from sketchd.sketches.primitives.counters import Counts, add_at, add_counts, counts_of
from sketchd.sketches.primitives.hashing import Hashes, hash_joined, hash_keys


class KeyBatch:
    """`weights` is None where each is 1. Keys whose weights cancel within the batch are left out."""

    def __init__(self, keys: Sequence[str], weights: Sequence[int] | None = None) -> None:
        self._keys = keys
        self._weights = weights
        self.rows = len(keys)
        if weights is None:
            self.deleted = 0
        self.total = len(keys) if weights is None else sum(weights)

    @classmethod
    def of_counts(cls, counts: Mapping[str, int]) -> "KeyBatch":
        """From counts that are added up already, with no zero among them."""
        batch = cls(list(counts), list(counts.values()))
        batch.by_key = counts
        return batch

    @cached_property
    def by_key(self) -> Mapping[str, int]:
        if self._weights is None:
            return Counter(self._keys)
        place = dict(zip(dict.fromkeys(self._keys), range(len(self._keys)), strict=False))
        weights = counts_of(self._weights, sum(map(abs, self._weights)))
        sums = np.zeros(len(place), weights.dtype)
        add_at(sums, np.fromiter(map(place.__getitem__, self._keys), np.intp, len(weights)), weights)
        pairs = zip(place, sums.tolist(), strict=True)
        return dict(pairs) if sums.all() else {key: count for key, count in pairs if count}

    @cached_property
    def deleted(self) -> int:
        """The size of the negative counts, added up."""
        if min(self._weights or (), default=0) >= 0:
            return 0
        return (sum(map(abs, self.by_key.values())) - self.total) // 2

    @cached_property
    def keys(self) -> list[str]:
        return list(self.by_key)

    @cached_property
    def counts(self) -> Counts:
        """The count of each of `keys`."""
        return counts_of(self.by_key.values(), self.total + 2 * self.deleted)

    def has_more_keys_than(self, count: int) -> bool:
        """A large batch mostly shows it by its start, which spares adding it up."""
        if self.rows <= count:
            return False
        start = self._start(count + count // 8 + 1) if self._weights is None else ()
        return len(set(start)) > count or len(self.by_key) > count

    def _start(self, count: int) -> Sequence[str] | Sequence[bytes]:
        return self._keys[:count]

    def count_into(self, counts: Counter[str]) -> None:
        if self._is_raw():
            counts.update(self._keys)
        else:
            add_counts(counts, self.by_key)

    def _is_raw(self) -> bool:
        return self._weights is None and "by_key" not in vars(self)

    @property
    def present(self) -> Sequence[str]:
        """The keys, perhaps with repeats: cheaper than `keys` where counts do not matter."""
        return self._keys if self._is_raw() else self.keys

    def hashes(self, seed: int) -> Hashes:
        """Of the keys that are `present`."""
        return hash_keys(self.present, seed)


class JoinedKeyBatch(KeyBatch):
    """Keys as UTF-8, with a NUL between each two. They become objects only on demand."""

    def __init__(self, data: bytes, weights: list[int] | None = None) -> None:
        self.data, self.weights, self._weights = data, weights, weights
        large = len(data) > 4096  # then NumPy is quicker
        self.rows = 1 + (
            len(data) - int(np.count_nonzero(np.frombuffer(data, np.uint8))) if large else data.count(0)
        )
        self.total = self.rows if weights is None else sum(weights)
        if weights is None:
            self.deleted = 0

    def _start(self, count: int) -> Sequence[str] | Sequence[bytes]:
        return self.data.split(b"\0", count)[:count]

    @cached_property
    def _keys(self) -> Sequence[str]:  # type: ignore[override]
        return self.data.decode().split("\0")

    def hashes(self, seed: int) -> Hashes:
        return super().hashes(seed) if self.weights else hash_joined(self.data, self.rows, seed)
