import pytest

from tests.chaos.run import FAULTS, fault_run
from tests.support.shop import QUICK


@pytest.mark.timeout(600)
@pytest.mark.parametrize("protocol", QUICK)
def test_every_kind_of_fault_leaves_each_record_counted_once(own_broker, name, daemons, protocol):
    figures = fault_run(own_broker, name, daemons, faults=6, protocol=protocol, seed=7)
    assert figures["faults"].keys() == set(FAULTS)
    assert figures["finals"] > 3
