"""Notices heartbeats that time out under the `consumer` group protocol.

The broker names a member's new partitions once, in the reply to a heartbeat. If that reply comes too late,
librdkafka 2.16 does not ask for it again, and nobody reads those partitions. Only its log shows the timeout.
"""

import logging
import time

from sketchd.counting.metadata import ClusterMetadata

# Seconds. A coordinator that has failed is replaced by then. One that does not hear a member leave keeps its
# partitions from the others for a whole session timeout.
_SETTLE = 15.0
_TIMED_OUT = "Timed out ConsumerGroupHeartbeatRequest"
_BY_SYSLOG_LEVEL = (
    *[logging.CRITICAL] * 3,
    logging.ERROR,
    logging.WARNING,
    logging.INFO,
    logging.INFO,
    logging.DEBUG,
)


class HeartbeatWatch(logging.Logger):
    """The log of one client. Lines up to the syslog level `shown` go on to librdkafka's usual log."""

    def __init__(self, shown: int) -> None:
        super().__init__("librdkafka")
        self._shown = _BY_SYSLOG_LEVEL[max(0, min(shown, 7))]
        self._timed_out_at: float | None = None

    def handle(self, record: logging.LogRecord) -> None:
        if _TIMED_OUT in record.getMessage():
            self._timed_out_at = time.monotonic()
        usual = logging.getLogger(self.name)
        if record.levelno >= self._shown and usual.isEnabledFor(record.levelno):
            usual.handle(record)

    def is_time_to_rejoin(self, latest: ClusterMetadata | None) -> bool:
        """Whether a reply was missed, and the cluster has answered well after that."""
        return (
            self._timed_out_at is not None and latest is not None and latest.at > self._timed_out_at + _SETTLE
        )

    def forget(self) -> None:
        self._timed_out_at = None
