"""`sketchd init`: sample a topic, and draft a config for it."""

from contextlib import closing

from sketchd.cli.adhoc import Target
from sketchd.cli.logs import setup_logs
from sketchd.cli.options import Brokers, ClientProperties, RegistryUrl, Topic

SAMPLE_RECORDS = 5000
SAMPLE_BYTES = 32 << 20


def command(
    brokers: Brokers, topic: Topic, registry: RegistryUrl = None, properties: ClientProperties = None
) -> None:
    """Sample a topic, read-only, and print a config for it."""
    from sketchd.cli.init.draft import draft
    from sketchd.kafka.tap import Tap

    setup_logs(level="error")
    target = Target.of(brokers, topic, properties, registry)
    config = target.config({"sketches": {"any": {"type": "morris"}}})
    sample, size = [], 0
    with closing(Tap(config.kafka, topic, SAMPLE_RECORDS, bounded=True)) as tap:
        while not tap.done and size < SAMPLE_BYTES:
            for records in tap.poll():
                sample.append(records)
                size += sum(map(len, filter(None, records.values())))
    print(draft(target, config.topics[topic].registry, sample), end="")
