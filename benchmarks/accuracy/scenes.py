"""The hard cases of tests/sketches/scenes.py, at full size."""

from collections import Counter

from benchmarks.pages import table
from tests.sketches import scenes

MILLION = 1_000_000


def section(pool, seeds):
    """A tenth of the seeds go to the sampler and to AMS, and half to the graph."""
    few, half = max(2, seeds // 10), max(2, seeds // 2)
    samples = pool.starmap(scenes.sample_of_survivors, [(MILLION, seed) for seed in range(few)])
    drawn = Counter(row for sample in samples for row in sample)
    alive = drawn.keys() <= scenes.survivors(MILLION).items()
    whole = all(len(sample) == scenes.SAMPLES for sample in samples)
    statistic = scenes.chi_squared(samples)
    heavy = scenes.heavy_survivors_are_found(MILLION)
    graphs = pool.starmap(scenes.graph_is_right, [(2000, 500_000, seed) for seed in range(half)])
    growth = scenes.graph_bytes(2000, (50_000, 500_000, 1_500_000))
    apart, stored = zip(
        *pool.starmap(scenes.ams_sees_one_key, [(MILLION, s) for s in range(few)]), strict=True
    )
    cases = [
        (
            f"`l0_sampler`: {MILLION:,} keys in, all but {scenes.SURVIVORS} out",
            f"{drawn.total()} draws in {few} seeds, {'all' if alive else 'not all'} live, with their counts. "
            f"Chi-squared {statistic:.1f}; the limit at 1% is {scenes.CHI_SQUARED_LIMIT}",
            alive and whole and statistic < scenes.CHI_SQUARED_LIMIT,
        ),
        (
            "`dyadic`: the same stream, `phi: 0.05`",
            f"Lists {'exactly' if heavy else 'other keys than'} the heavy survivors, with their counts",
            heavy,
        ),
        (
            "`graph`: 2,000 nodes, 500,000 edges in and out, then a bridge out",
            f"`components` and `connected` right before and after in {sum(graphs)} of {half} seeds",
            sum(graphs) >= 0.95 * half,
        ),
        (
            "`graph`: stored bytes on 2,000 nodes",
            "; ".join(f"{size:,} at {edges:,} edges" for edges, size in growth.items()),
            max(growth.values()) <= 1.01 * min(growth.values()),
        ),
        (
            f"`ams`: {MILLION:,} keys once each, and the same with one key of 1,000",
            f"The two F2 intervals hold the truth and are apart in {sum(apart)} of {few} seeds, "
            f"in {max(stored):,} bytes",
            sum(apart) >= 0.95 * few and max(stored) < 200_000,
        ),
    ]
    rows = [{"Case": case, "Outcome": outcome} for case, outcome, _ in cases]
    return table(rows), [f"{case}: {outcome}" for case, outcome, passed in cases if not passed]
