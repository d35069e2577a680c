"""The `sketchd` command, which is also `python -m sketchd`."""

import atexit
import contextlib
import os
import sys


def main() -> None:
    status = 1
    atexit.register(lambda: _end(status))  # the first, so that it runs after all others
    try:
        from sketchd.cli.main import main as run  # here, so that Ctrl-C during start-up is quiet too

        run()
        status = 0
    except KeyboardInterrupt:
        status = 130
    except SystemExit as ended:
        if not isinstance(ended.code, int | None):
            raise
        status = ended.code or 0
    sys.exit(status)


def _end(status: int) -> None:
    """Kafka clients have threads of their own, which crash if Python and OpenSSL are torn down under them."""
    if "confluent_kafka" in sys.modules:
        for stream in (sys.stdout, sys.stderr):
            with contextlib.suppress(OSError, ValueError):
                stream.flush()
        os._exit(status)


if __name__ == "__main__":
    main()
