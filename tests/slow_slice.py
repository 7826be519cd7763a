"""
A pytest plugin that keeps about three minutes' worth of the slow tests, for CI.

    pytest -p tests.slow_slice -m slow [--slice-seed 1]

It keeps a seeded sample of the sweep's cases, and a few of the shorter simulations.
A case's place in the sample depends on its name alone, so new tests move none.
"""

import random

SHARE = 1 / 8
SIMULATIONS = (
    "test_arbitrary_designs_that_are_flagged_cover_worse[None]",
    "test_shares_from_a_mended_covariance_are_not_far_worse",
    "test_in_a_long_sample_the_bands_are_the_analytic_ones",
    "test_reduced_forms_and_rotations_are_kept_together",
)


def pytest_addoption(parser):
    parser.addoption("--slice-seed", default="0", help="chooses the sweep's cases")


def pytest_collection_modifyitems(config, items):
    def chosen(item):
        if item.path.parent.name != "sweep":
            return item.name.startswith(SIMULATIONS)
        seed = f"{config.getoption('--slice-seed')} {item.nodeid}"
        return random.Random(seed).random() < SHARE

    items[:] = filter(chosen, items)
