"""Framed and bare Avro and Protobuf decode the same alone and in a batch. The first byte picks which.

Avro is read by fastavro alone and by `avro_columns` in a batch, so each reader checks the other.
"""

import base64
import json
import tempfile
from pathlib import Path

from google.protobuf.descriptor_pb2 import FileDescriptorSet

from sketchd.decoding import Decoder
from sketchd.decoding.formats import FormatConfig, Request, protobuf
from sketchd.decoding.formats.framing import by_frame, schema_id
from sketchd.decoding.registry import Schema
from tests.support.decoding import assert_alone, topic_of
from tests.support.schemas import avro_bytes, avro_record, compile_protos, framed

AVRO = avro_record(
    "Event",
    tags={"type": "array", "items": {"type": "map", "values": ["null", "long"]}},
    kind={"type": "enum", "name": "Kind", "symbols": ["A", "B"]},
    next=["null", "Event"],
    user=["null", avro_record("User", id=["string", "long", "float", "boolean", "bytes"])],
    mark={"type": "fixed", "name": "Mark", "size": 2},
    n="int",
)
EVENT = {"tags": [{"a": 1}], "kind": "B", "next": None, "user": {"id": "é"}, "mark": b"xy", "n": 300}
PROTO = """import "google/protobuf/timestamp.proto";
message Event {
  message User { oneof is { string id = 1; float score = 2; } }
  User user = 1; sint64 n = 2; repeated Event more = 3; map<string, int32> tags = 4;
  google.protobuf.Timestamp at = 5;
}"""

with tempfile.TemporaryDirectory() as folder:
    (avsc := Path(folder, "event.avsc")).write_text(json.dumps(AVRO))
    descriptors, classes = compile_protos(Path(folder), event=PROTO)
    FILE = FileDescriptorSet.FromString(descriptors.read_bytes()).file[-1].SerializeToString()
    DECODERS = [
        Decoder(topic_of({"key": ["user.id", "kind"], "weight": "n"}, format="avro", schema=str(avsc))),
        Decoder(
            topic_of(
                {"key": ["user.id", "$value"], "weight": "n"}, format="protobuf", schema=str(descriptors)
            )
        ),
    ]
MESSAGE = classes["Event"](user={"id": "a"}, n=-3, more=[{"n": 1}], tags={"a": 1}, at={"seconds": 5})
GOOD = [avro_bytes(AVRO, EVENT), framed(1, b"\0" + MESSAGE.SerializeToString())]
BY_INDEXES = protobuf.registered(
    Schema("PROTOBUF", base64.b64encode(FILE).decode(), {}), Request(FormatConfig(), frozenset())
)
SEEDS = [
    b"\0" + GOOD[0].replace(b"a", b"\xff"),
    b"\0" + GOOD[0],
    b"\0" + framed(7, avro_bytes(AVRO, {**EVENT, "next": EVENT, "user": {"id": 2.5}})),
    b"\0\xc3\x01" + bytes(8) + GOOD[0],
    b"\1" + GOOD[1],
    b"\1" + MESSAGE.SerializeToString(),
    b"\1\1" + bytes(16) + b"\4\0\0\n\1a",
]


def check(data):
    choice, record = sum(data[:1]) % 2, data[1:]
    assert_alone(DECODERS[choice], GOOD[choice], record, neighbours=1 if choice else 15)
    batch = [GOOD[1], record, None]
    for share in by_frame(batch):
        assert [share.head + payload for payload in share.payloads] == [batch[at] for at in share.at]
        if share.head and choice:
            assert schema_id(share.head) is not None
            table = BY_INDEXES(share.payloads)
            assert (0 in share.at) <= (table.column(("n",))[0] == -3)
