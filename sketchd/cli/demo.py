"""`sketchd demo`: the daemon on an embedded broker, with a shop's traffic."""

import logging
import shlex
import shutil
import sys
import threading
from dataclasses import replace
from importlib.resources import files
from typing import TYPE_CHECKING, Annotated

import typer

from sketchd.cli.logs import setup_logs
from sketchd.cli.options import Level, LogLevel
from sketchd.cli.run import serve
from sketchd.config import HttpConfig, parse_config
from sketchd.config.durations import parse_duration
from sketchd.config.service import parse_listen
from sketchd.errors import UsageError

if TYPE_CHECKING:
    from sketchd.daemon import Daemon

_DEFAULT_ADDRESS = f"{HttpConfig.host}:{HttpConfig.port}"
_WELCOME = """\
sketchd is counting a shop's traffic on an embedded Kafka broker.
Now and then a flash sale makes one page hot, and a scraper joins in.

  Live page   {url}/
  Top pages   curl {url}/v1/sketches/top_pages
  Visitors    curl '{url}/v1/sketches/visitors?group=europe'
  Changes     {program} query trending{option}
  Metrics     curl {url}/metrics
  Broker      {broker}
  Config      {config}

Ctrl-C stops it."""


def command(
    listen: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where to serve.")] = _DEFAULT_ADDRESS,
    duration: Annotated[
        str | None, typer.Option(metavar="TIME", help="Stop after serving for this long, as in 30s.")
    ] = None,
    log_level: LogLevel = Level.WARNING,
) -> None:
    """Try sketchd on an embedded broker with generated traffic. Needs nothing else."""
    try:
        http = HttpConfig(*parse_listen(listen))
        seconds = None if duration is None else parse_duration(duration) / 1000
    except ValueError as error:
        raise UsageError(str(error)) from None

    from sketchd.daemon import Daemon
    from sketchd.demo.feeder import feed

    setup_logs(level=log_level)
    if log_level is Level.WARNING:
        # The shop sends bad records on purpose. The page shows them.
        logging.getLogger("sketchd.counting.skips").setLevel(logging.ERROR)

    source = files("sketchd.demo") / "shop.yaml"
    daemon = Daemon(replace(parse_config(source.read_text(), str(source)), http=http), embedded=True)
    over = threading.Event()
    feeder = threading.Thread(target=feed, args=(daemon.cluster, over), name="traffic", daemon=True)
    feeder.start()
    threading.Thread(target=_host, args=(daemon, str(source), seconds, over), daemon=True).start()
    try:
        serve(daemon)
    finally:
        over.set()
        feeder.join()


def _host(daemon: "Daemon", config: str, seconds: float | None, over: threading.Event) -> None:
    """Say where to look once there is something to see, and end the demo when its time is up."""
    while not (daemon.status.ready and _has_answers(daemon)):
        if over.wait(0.05):
            return
    # `make demo` runs in a virtual environment that the user's shell has not activated.
    program = "sketchd" if shutil.which("sketchd") else shlex.join([sys.executable, "-m", "sketchd"])
    option = "" if daemon.url == f"http://{_DEFAULT_ADDRESS}" else f" --url {daemon.url}"
    try:
        print(
            _WELCOME.format(
                url=daemon.url, program=program, option=option, broker=daemon.cluster.address, config=config
            ),
            flush=True,
        )
    finally:
        over.wait(seconds)
        daemon.stop()


def _has_answers(daemon: "Daemon") -> bool:
    view = daemon.status.view
    return view is not None and all(
        any(answer.result["events"] for answer in groups.values()) for groups in view.sketches.values()
    )
