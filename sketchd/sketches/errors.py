"""What the sketches refuse."""


class StoredBytesError(ValueError):
    """Bytes that are damaged, newer than this release, or of another sketch."""


class QueryError(ValueError):
    """A question that this sketch cannot answer, or that is badly put."""
