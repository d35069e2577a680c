import pytest

from tests.support.shop import Shop


@pytest.fixture
def shop(broker, name, daemons):
    return Shop(broker, name, daemons)
