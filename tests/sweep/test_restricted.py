"""Ties and blocks, under the checks of the structural sweep."""

import pytest

from tests.sweep import structural, test_structural
from tests.sweep.disguise import CHANGES

pytestmark = pytest.mark.filterwarnings(
    "ignore::sfvar.DataWarning", "ignore::sfvar.WeakIdentificationWarning"
)
# The first case of each scheme that has latent factors. The checks use the delta
# method, which FactorCholesky refuses here, and LongRun's case takes minutes.
CASES = {
    case.scheme: case._replace(loading_lags=0)
    for case in reversed(structural.SWEEP.cases)
    if case.model not in ("VAR", "ProxySVAR")
    and case.scheme not in ("FactorCholesky", "LongRun")
}
QUICK = "Recursive", "instrument", "MaxShare"
# A single tied series may have any unit. The checks do not need the block to be true.
TIES = {"first": ["a"]}
BLOCKS = {"rest": [name for name in structural.NAMES if name not in ("a", "x5")]}


class Restricted(test_structural.TestStructural):
    def fit(self, case, seed, disguise):
        return structural.fit(case, seed, disguise, ties=TIES, blocks=BLOCKS)


@pytest.mark.parametrize(
    "options",
    [
        pytest.param(case, marks=[] if case.scheme in QUICK else [pytest.mark.slow])
        for case in CASES.values()
    ],
    ids=structural.SWEEP.label,
)
def test_all_outputs_rest_on_one_estimate(options):
    checks = Restricted()
    loadings = checks.run(options, 0)[0].loadings
    assert loadings.loc["a"].tolist() == [1, 0, 0]
    checks.test_responses_follow_from_the_var_and_the_shocks(options, 0)
    checks.test_shares_agree_with_forecast_variances(options, 0)
    checks.test_history_adds_up(options, 0)
    checks.test_a_band_is_near_its_estimate(options, 0)
    checks.test_how_the_data_are_written_changes_nothing(options, 0, CHANGES)
    checks.test_loaded_results_give_the_same(options, 0)
