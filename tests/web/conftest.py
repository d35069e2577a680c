import pytest

from tests.web.served import CLICKS, JOINS, SKETCHES, Served


@pytest.fixture(scope="module")
def shop():
    """Every type of sketch, over `CLICKS`. Tests only read it."""
    with Served(SKETCHES, JOINS) as served:
        yield served.feed(CLICKS)
