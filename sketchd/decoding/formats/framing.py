"""Schema Registry's framing: which schema wrote a record, and where its payload starts.

A record starts with byte 0 and a 4-byte id, or byte 1 and a 16-byte GUID. Or it is bare, and the same
bytes are in the header `__value_schema_id` or `__key_schema_id`. Protobuf adds message indexes to either.
"""

from itertools import repeat
from operator import itemgetter

from sketchd.decoding.formats import Data

# The length of a frame, by its first byte.
FRAME_BYTES = {b"\0": 5, b"\1": 17}


def unframed(data: Data) -> Data:
    """JSON without its frame, where a whole batch has one. No JSON text starts with such a byte."""
    first = (data[0] or b"")[:1] if data else b""
    if first in FRAME_BYTES and None not in data:
        if all(map(bytes.startswith, data, repeat(first))):  # type: ignore[arg-type]
            bodies = list(map(itemgetter(slice(FRAME_BYTES[first], None)), data))  # type: ignore[arg-type]
            if all(map(bytes.startswith, bodies, repeat((b"{", b"[", b'"')))):
                return bodies
    return data
