"""`sketchd scan`: files through the daemon's own decoding and sketches, with no broker."""

import gc
import os
import stat
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Annotated, Any, NamedTuple

import typer
from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn, TimeRemainingColumn

from sketchd.answers.results import Result, to_json
from sketchd.cli.logs import setup_logs
from sketchd.cli.options import ConfigFile
from sketchd.cli.tables import render
from sketchd.cli.terminal import counted, shown
from sketchd.config import Config, load_config
from sketchd.config.matching import matches
from sketchd.config.node import unknown
from sketchd.decoding.files import for_files, read_batches
from sketchd.decoding.files.source import FileSource
from sketchd.errors import SketchdError, UsageError
from sketchd.replica.offline import Offline
from sketchd.replica.status import Status
from sketchd.system import SYSTEM_TIME

STDIN = "-"


class Input(NamedTuple):
    entry: str
    """Of the config's `topics`."""
    topic: str
    path: str

    @property
    def name(self) -> str:
        return "standard input" if self.path == STDIN else self.path


def command(
    file: ConfigFile,
    data: Annotated[
        list[str],
        typer.Argument(metavar="DATA...", help="Files, or - for standard input. TOPIC=FILE names a topic."),
    ],
    topic: Annotated[
        str | None, typer.Option(metavar="NAME", help="The topic to read them as, if there are several.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON lines on a terminal too.")] = False,
) -> None:
    """Run files through a config's sketches, with no broker."""
    config = load_config(file, need_kafka=False)
    setup_logs(level="error", secrets=config.secrets)  # skips are summed up at the end
    inputs = [found for argument in data for found in _inputs(config, argument, topic)]
    scan = _Scan(_narrowed(config, {found.entry for found in inputs}), as_json or not sys.stdout.isatty())
    gc.freeze()
    scan.run(inputs)


def _entries(config: Config, topic: str) -> list[str]:
    """A label stands for its own entry alone."""
    if topic in config.topics and config.topics[topic].match:
        return [topic]
    return [name for name, entry in config.topics.items() if name == topic or matches(entry, topic)]


def _inputs(config: Config, argument: str, topic: str | None) -> list[Input]:
    """A file is read once for each entry that takes its topic."""
    prefix, named, path = argument.partition("=")
    if named and not os.path.exists(argument) and (_entries(config, prefix) or os.path.exists(path)):
        topic, argument = prefix, path
    if topic is None and len(config.topics) > 1:
        topics = ", ".join(config.topics)
        raise UsageError(f"the config has the topics {topics}: give --topic NAME, or TOPIC={argument}")
    topic = next(iter(config.topics)) if topic is None else topic
    if "/" in topic or not (entries := _entries(config, topic)):
        raise UsageError(unknown("topic", topic, tuple(config.topics)))
    inputs = [Input(entry, topic, argument) for entry in entries]
    if len(inputs) > 1 and _size(inputs[0]) is None:
        raise UsageError(
            f"{' and '.join(entries)} read {topic}, and a pipe can be read only once: give a file"
        )
    return inputs


def _narrowed(config: Config, topics: set[str]) -> Config:
    """Without the topics that have no file, whose results would be zeros."""
    return replace(
        config,
        topics={name: topic for name, topic in config.topics.items() if name in topics},
        sketches={name: sketch for name, sketch in config.sketches.items() if sketch.topic in topics},
        joins={name: j for name, j in config.joins.items() if {j.left.topic, j.right.topic} <= topics},
        ratios={name: r for name, r in config.ratios.items() if {r.part.topic, r.whole.topic} <= topics},
    )


def _size(found: Input) -> int | None:
    """None for a pipe. Refuses what cannot be read, before anything is."""
    if found.path == STDIN:
        return None
    try:
        facts = os.stat(found.path)
    except OSError as error:
        raise UsageError(f"{found.path}: {error.strerror}") from None
    if stat.S_ISDIR(facts.st_mode):
        raise UsageError(f"{found.path} is a directory: name its files, as in {found.path.rstrip('/')}/*")
    if not os.access(found.path, os.R_OK):
        raise UsageError(f"{found.path}: Permission denied")
    return facts.st_size if stat.S_ISREG(facts.st_mode) else None


@contextmanager
def _opened(found: Input) -> Iterator[FileSource]:
    with ExitStack() as stack:
        stream: Any = sys.stdin.buffer if found.path == STDIN else stack.enter_context(open(found.path, "rb"))
        yield FileSource(stream, found.name)


class _Scan:
    def __init__(self, config: Config, as_json: bool) -> None:
        self._config, self._as_json = config, as_json
        self._status = Status(SYSTEM_TIME)
        topics = {name: for_files(topic) for name, topic in config.topics.items()}
        self._offline = Offline(replace(config, topics=topics), self._status)
        self._progress = Progress(
            TextColumn("{task.description}", markup=False),
            *(BarColumn(), DownloadColumn(), TimeRemainingColumn()),
            console=Console(stderr=True, quiet=not sys.stderr.isatty()),  # older rich ends with a blank line
            transient=True,
            redirect_stdout=False,
            disable=not sys.stderr.isatty(),
        )
        self._offsets: dict[tuple[str, str], int] = defaultdict(int)  # by entry and topic
        self._starts: dict[tuple[str, str], list[tuple[int, str]]] = defaultdict(list)
        self._notes: list[str] = []
        self._damage: list[str] = []

    def run(self, inputs: list[Input]) -> None:
        sizes = list(map(_size, inputs))
        task = self._progress.add_task("", total=None if None in sizes else sum(filter(None, sizes)))
        done = 0
        with self._progress:
            for found in inputs:
                with _opened(found) as source:
                    for records in self._read(found.entry, found.topic, source):
                        text = f"{shown(os.path.basename(found.name))}: {records:,} records"
                        self._progress.update(task, completed=done + source.position, description=text)
                    done += source.position
        self._print(self._offline.finish())
        self._print(self._offline.view().results())
        for line in (*self._notes, *self._skips()):
            print(shown(line), file=sys.stderr)
        if self._damage:
            raise SketchdError("\n".join(self._damage))

    def _read(self, entry: str, topic: str, source: FileSource) -> Iterator[int]:
        """Count one file, giving the number of its records so far after each batch."""
        start = self._offsets[entry, topic]
        self._starts[entry, topic].append((start, source.name))
        for records in read_batches(source, self._config.topics[entry]):
            records.start = self._offsets[entry, topic]
            self._offsets[entry, topic] += len(records)
            self._offline.feed(entry, records, topic)
            yield self._offsets[entry, topic] - start
        count = self._offsets[entry, topic] - start
        self._notes += (f"{source.name}: {note}" for note in source.notes)
        if source.damage:
            self._damage.append(f"{source.name}: {source.damage}; its first {count:,} records were read")
        elif not count:
            self._notes.append(f"{source.name}: it holds no records")

    def _print(self, results: Iterable[Result]) -> None:
        console = Console(highlight=False)
        for result in results:
            if self._as_json:
                line = to_json(result) + b"\n"
                sys.stdout.buffer.write(_escaped(line) if sys.stdout.isatty() else line)
            else:
                console.print(render(result), "")
        sys.stdout.flush()

    def _skips(self) -> Iterator[str]:
        """One line for each cause, naming all the sketches that it cost the same records."""
        skips, causes = self._status.skips, defaultdict(list)
        for (name, reason), count in skips.skipped.items():
            sketch, key = self._config.sketches[name], (name, reason)
            # Elements that have times of their own are skipped one by one, and can outnumber the records.
            by_element = sketch.window and sketch.time_field and sketch.time_field.fans_out
            amount = f"{counted(count, 'event')} in" if by_element else f"{count:,} of"
            example = skips.topics[key], skips.offsets[key], skips.details[key]
            causes[sketch.topic, reason, amount, example].append(name)
        for (entry, reason, amount, (topic, offset, detail)), names in causes.items():
            start, file = [found for found in self._starts[entry, topic] if found[0] <= offset][-1]
            records = sum(count for (of, _), count in self._offsets.items() if of == entry)
            yield (
                f"{', '.join(names)}: skipped {amount} {records:,} records as {reason}, "
                f"such as record {offset - start + 1:,} of {file}: {detail}"
            )
        for name, sketch in self._config.sketches.items():
            if (hint := skips.hint(sketch)) and not hint.startswith("skipped"):
                yield f"{name}: {hint}"
            if (
                sketch.window
                and not sketch.window.tumbling
                and (outside := self._offline.before_window(sketch))
            ):
                yield f"{name}: its window ends with the newest record, and {outside:,} lie before it"


def _escaped(line: bytes) -> bytes:
    """The same JSON, with the controls that JSON allows, and some terminals obey, as escapes."""
    return line.decode().translate({code: f"\\u{code:04x}" for code in range(0x7F, 0xA0)}).encode()
