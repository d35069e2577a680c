"""Fixtures for tests that run against real Kafka.

SKETCHD_TEST_BROKER=host:port reuses a running broker. SKETCHD_TEST_STRICT=1 turns the skip for a
missing component into a failure.
"""

import contextlib
import os
import uuid

import pytest
from hypothesis import HealthCheck, settings

from tests.support.broker import Broker, shared_broker
from tests.support.daemon import Daemons
from tests.support.kafka_runtime import CRASH_VERSION, NoKafka, runtime
from tests.support.require import missing

LOG_LINES_SHOWN = 80

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes(config):
    """Give parallel workers one broker between them. Without one, each test says why it is skipped."""
    stack = contextlib.ExitStack()
    config.add_cleanup(stack.close)
    with contextlib.suppress(NoKafka):
        os.environ["SKETCHD_TEST_BROKER"] = stack.enter_context(shared_broker()).address


def pytest_collection_modifyitems(items):
    """Mark the tests that need a broker, so that `-m "not kafka"` leaves the quick ones."""
    for item in items:
        if {"broker", "can_start_broker"} & set(item.fixturenames):
            item.add_marker("kafka")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """Show the end of each daemon's log under a failed test."""
    report = yield
    daemons = getattr(item, "funcargs", {}).get("daemons")
    if report.failed and daemons:
        for daemon in daemons.started:
            tail = "\n".join(daemon.log.splitlines()[-LOG_LINES_SHOWN:])
            report.sections.append((str(daemon.process.log_path), tail))
    return report


@pytest.fixture(scope="session")
def can_start_broker():
    """For fixtures that build a `Broker` themselves."""
    try:
        runtime()
    except NoKafka as error:
        missing(str(error))


@pytest.fixture(scope="session")
def broker(request):
    """The broker that all tests share. Begin the names of topics and groups with `name`."""
    if not os.environ.get("SKETCHD_TEST_BROKER"):
        request.getfixturevalue("can_start_broker")
    with shared_broker() as running:
        yield running


@pytest.fixture
def own_broker(can_start_broker):
    """A broker that the test may kill and start again."""
    with Broker(version=CRASH_VERSION) as running:
        yield running


@pytest.fixture
def name():
    """A name that no other test or run has used."""
    return f"t{uuid.uuid4().hex[:12]}"


@pytest.fixture
def daemons(tmp_path):
    with Daemons(tmp_path) as started:
        yield started
