"""The table of sketch types."""

from sketchd.sketches.ams import Ams
from sketchd.sketches.count_min import CountMin
from sketchd.sketches.count_sketch import CountSketch
from sketchd.sketches.dyadic import Dyadic
from sketchd.sketches.graph import Graph
from sketchd.sketches.hyperloglog import HyperLogLog
from sketchd.sketches.l0_sampler import L0Sampler
from sketchd.sketches.misra_gries import MisraGries
from sketchd.sketches.morris import Morris
from sketchd.sketches.plan import Plan

_PLANS: tuple[type[Plan], ...] = (
    MisraGries,
    CountMin,
    CountSketch,
    Ams,
    HyperLogLog,
    Dyadic,
    L0Sampler,
    Graph,
    Morris,
)

TYPES = {plan.type: plan for plan in _PLANS}
