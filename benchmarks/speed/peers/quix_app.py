"""The job on Quix Streams: `quix_app.py BROKER TOPIC GROUP DIRECTORY`. A batching sink holds the sketches."""

import sys
from collections import Counter

from loops import TUNING, Job
from quixstreams import Application
from quixstreams.sinks import BatchingSink


class Sketches(BatchingSink):
    def __init__(self):
        super().__init__()
        self.job, self.offsets = Job(), Counter()

    def write(self, batch):
        page, user = self.job.pages.update, self.job.users.update
        for item in batch:
            page(item.value["page"])
            user(item.value["user"])
        self.offsets[batch.partition] += batch.size

    def flush(self):
        super().flush()
        self.job.report(self.offsets)


def main(broker, topic, group, directory):
    app = Application(
        broker_address=broker,
        consumer_group=group,
        auto_offset_reset="earliest",
        commit_interval=1.0,
        consumer_extra_config=TUNING,
        state_dir=directory,
        loglevel="WARNING",
    )
    app.dataframe(app.topic(topic, value_deserializer="json")).sink(Sketches())
    app.run()


if __name__ == "__main__":
    main(*sys.argv[1:])
