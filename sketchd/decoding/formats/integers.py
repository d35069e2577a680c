"""Record keys as Java's IntegerSerializer and LongSerializer write them: big-endian and signed."""

import struct
from operator import itemgetter

from sketchd.decoding.formats import Data, Reader, Request
from sketchd.decoding.records import Records
from sketchd.decoding.rows import Fault
from sketchd.decoding.table import TOMBSTONE, Documents
from sketchd.decoding.vectors import attempt

_LAYOUTS = {"int": struct.Struct(">i"), "long": struct.Struct(">q")}


def reader(request: Request) -> Reader:
    name = request.settings.format
    layout = _LAYOUTS[name]

    def fault(record: bytes | None) -> Fault:
        if record is None:
            return TOMBSTONE
        return Fault("malformed", f"{len(record)} bytes are not a Java {name}, which has {layout.size}")

    def read(data: Data, records: Records) -> Documents:
        unpacked, failed = attempt(layout.unpack, data, errors=(struct.error, TypeError))
        for at in failed:
            unpacked[at] = (None,)
        return Documents(list(map(itemgetter(0), unpacked)), {at: fault(data[at]) for at in failed})

    return read
