"""The likely memory, against the peaks that the benchmark's jobs took."""

import pytest

from sketchd.config import build_config
from sketchd.counting.likely import KeyProfile, likely_memory, likely_total
from sketchd.decoding.computed import MEMO_BYTES

PAGES, USERS = {"type": "misra_gries", "key": "page"}, {"type": "hyperloglog", "key": "user"}


def main_job(**settings):
    return [PAGES | settings, USERS | settings]


def config_of(job):
    sketches = {f"s{n}": sketch for n, sketch in enumerate(job)}
    return build_config({"topics": {"t": {"sketches": sketches}}}, need_kafka=False)


@pytest.mark.parametrize(
    ("job", "partitions", "measured_mb"),
    [
        (main_job(), 4, 127),
        (main_job(), 40, 143),
        (main_job() * 10, 4, 139),
        (main_job(group_by="region"), 4, 226),
        (main_job(group_by="region", max_groups=1000), 4, 513),
        (main_job(window="5m"), 4, 132),
        (main_job(window="5m", group_by="region"), 4, 262),
        (main_job(window="1h", group_by="region"), 48, 349),
        (main_job(window={"size": "1h", "step": "1h", "keep": "30d"}, group_by="region"), 4, 229),
        ([{"type": "count_min", "key": "page"}], 4, 125),
        ([{"type": "count_sketch", "key": "page"}], 4, 138),
        ([{"type": "ams", "key": "page"}], 4, 137),
        ([{"type": "spread", "key": "ip", "of": "page"}], 4, 159),
        ([{"type": "quantiles", "key": "bytes"}], 4, 128),
        ([{"type": "dyadic", "key": "ip", "domain": "ipv4"}], 4, 155),
        ([{"type": "l0_sampler", "key": "user"}], 4, 151),
        ([{"type": "graph", "key": ["from", "to"]}], 4, 236),
        ([{"type": "morris"}], 4, 121),
    ],
)
def test_likely_memory_is_within_a_factor_of_two_of_the_measured_peak(job, partitions, measured_mb):
    assert measured_mb / 2 < likely_total(config_of(job), {"t": partitions}, {}) / 1e6 < measured_mb * 2


def test_few_keys_never_need_the_table():
    (sketch,) = config_of(
        [{"type": "count_min", "key": "status", "width": 1 << 20, "depth": 4}]
    ).sketches.values()
    assert likely_memory(sketch, 1, KeyProfile(1, 10, 3)) < 20_000
    assert likely_memory(sketch, 1) > 4 * 8 << 20


def test_tests_of_text_add_their_memos():
    plain, searching = (config_of(main_job(where={"page": test})) for test in ("/a", {"contains": "/a"}))
    assert likely_total(searching, {"t": 1}, {}) - likely_total(plain, {"t": 1}, {}) == MEMO_BYTES // 2
