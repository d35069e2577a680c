import argparse
import tempfile
import time
from functools import partial

from tests.chaos.run import fault_run
from tests.support.broker import Broker
from tests.support.daemon import Daemons
from tests.support.kafka_runtime import CRASH_VERSION
from tests.support.shop import QUICK

parser = argparse.ArgumentParser(
    prog="python -m tests.chaos", description="The fault run, on a broker of its own."
)
parser.add_argument("--faults", type=int, default=100)
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--protocol", choices=QUICK, default="classic")
options = parser.parse_args()

logs, began = tempfile.mkdtemp(prefix="sketchd-chaos-"), time.monotonic()
print(f"The daemons' logs are in {logs}")
with Broker(version=CRASH_VERSION) as broker, Daemons(logs) as daemons:
    figures = fault_run(broker, "chaos", daemons, **vars(options), say=partial(print, flush=True))
print(f"Passed in {time.monotonic() - began:.0f} s: {figures}")
print(
    "Every replica has exactly the events sent, the tables equal a calm run's, and each final appeared once."
)
