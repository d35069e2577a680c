import pytest

from tests.support.registry import LocalRegistry


@pytest.fixture
def registry():
    with LocalRegistry() as running:
        yield running
