"""The shapes of the API's replies. The OpenAPI document and docs/result.schema.json are made from them."""

import json
from datetime import datetime
from typing import Annotated, Any, Literal, NotRequired

from pydantic import Field, TypeAdapter
from typing_extensions import TypedDict  # pydantic needs this one before Python 3.12

Key = str | list[str]


class Estimate(TypedDict):
    """The truth lies in [lower, upper], with the confidence of the result."""

    estimate: float
    lower: float
    upper: float


class Row(Estimate):
    """A key with the estimate of its weight. A compound key is a list."""

    key: Key


class Window(TypedDict):
    """Event times from `start` up to, but without, `end`. A final window never changes."""

    start: datetime
    end: datetime
    final: bool


class Result(TypedDict):
    """The answers of one sketch or join, for one group and window. What a type cannot answer is absent."""

    schema: Literal[1]
    sketch: Annotated[str, Field(description="The name of the sketch or join.")]
    type: Annotated[str, Field(description="The sketch's type, or `join`.")]
    topic: str
    group: Key | None
    window: Window | None
    confidence: Annotated[float, Field(ge=0, le=1, description="The least chance that an interval holds.")]
    complete: Annotated[bool, Field(description="False while the result misses records.")]
    offsets: Annotated[dict[str, int], Field(description="The next unread offset of each partition.")]
    events: NotRequired[Annotated[int, Field(ge=0, description="Records counted. Exact.")]]
    total: NotRequired[Annotated[float, Field(description="Their summed weight. Exact.")]]
    top: NotRequired[list[Row]]
    max_count: NotRequired[Estimate]
    unlisted_at_most: NotRequired[Annotated[float, Field(description="No key outside `top` weighs more.")]]
    majority: NotRequired[Row | None]
    changes: NotRequired[list[Row]]
    prefixes: NotRequired[list[Row]]
    quantiles: NotRequired[dict[str, Estimate]]
    distinct: NotRequired[Estimate]
    f2: NotRequired[Estimate]
    count: NotRequired[Estimate]
    sample: NotRequired[list[Row]]
    sample_failed: NotRequired[bool]
    components: NotRequired[int]
    nodes: NotRequired[int]
    left: NotRequired[str]
    right: NotRequired[str]
    inner_product: NotRequired[Estimate]
    union: NotRequired[Estimate]
    intersection: NotRequired[Estimate]
    warning: NotRequired[Annotated[str, Field(description="Why the bounds may not hold.")]]
    truncated: NotRequired[Annotated[bool, Field(description="Lists were cut to fit one Kafka record.")]]


def result_schema() -> dict[str, Any]:
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **TypeAdapter(Result).json_schema()}


class WindowSettings(TypedDict):
    """In seconds."""

    size: float
    step: float
    grace: float


class Sketch(TypedDict):
    name: str
    type: str
    topic: str
    key: list[str]
    weight: str | None
    group_by: list[str]
    window: WindowSettings | None
    answers: list[str]
    size: str
    guarantee: str


class Join(TypedDict):
    name: str
    topic: str
    left: str
    right: str


class Catalog(TypedDict):
    sketches: list[Sketch]
    joins: list[Join]


class Group(TypedDict):
    """`group` is the text to give as the parameter `group`."""

    group: str
    events: int
    total: float


class Groups(TypedDict):
    groups: list[Group]


class Connected(TypedDict):
    connected: bool


class Topic(TypedDict):
    """`lag` is by partition, for those that this instance owns."""

    name: str
    consumed: int
    lag: dict[str, int]
    publisher: bool


class Skipped(TypedDict):
    sketch: str
    reason: str
    records: int
    detail: str


class Snapshots(TypedDict):
    written: int
    failures: int
    age_seconds: float
    stored_bytes: int
    error: str | None


class Service(TypedDict):
    """This instance alone. `hints` says, by sketch, why it counts next to nothing."""

    name: str
    version: str
    ready: bool
    waiting_for: str | None
    uptime_seconds: float
    state_bytes: int
    topics: list[Topic]
    skipped: list[Skipped]
    hints: dict[str, str]
    snapshots: Snapshots


class Probe(TypedDict):
    status: Literal["ok"]


class Error(TypedDict):
    error: str


if __name__ == "__main__":
    print(json.dumps(result_schema(), indent=2))
