"""Reads the shards of newly owned partitions out of a mirror that has caught up."""

from collections.abc import Collection
from typing import NamedTuple

from sketchd.config import Config
from sketchd.state.image import Image
from sketchd.state.layout import FINALS, Unit
from sketchd.state.mirror import Mirror
from sketchd.state.survey import Place
from sketchd.state.writer import ShardWriter


class Restored(NamedTuple):
    writer: ShardWriter
    image: Image | None
    """None for a shard that has never been stored."""


def restore(config: Config, mirror: Mirror, places: Collection[Place]) -> dict[Place, list[Restored]]:
    """All of them whole, or a SketchdError that names the damaged one."""
    found: dict[Place, list[Restored]] = {place: [] for place in places}
    for topic, partition in places:
        for sketch in config.topics[topic].sketches:
            mirror.checked(Unit.of(sketch, FINALS))
            unit = Unit.of(sketch, partition)
            stored = mirror.checked(unit)
            image = Image(stored.manifest.position, dict(stored.image(sketch.plan).steps)) if stored else None
            writer = ShardWriter(sketch, partition, stored, mirror.records(unit))
            found[topic, partition].append(Restored(writer, image))
    return found
