"""Files saved in every released format open whole, and the format stays as it is."""

import json

import numpy as np
import pytest
from statsmodels.iolib.smpickle import load_pickle

import sfvar
from sfvar.base import saving
from tests.contract.cases import BY_NAME, CASES, close
from tests.contract.make_fixtures import SAVED, layout, numbers

FILES = sorted(SAVED.glob("v*/*.pickle"))
# Release 0.2 added a squared bias to these files' variances; see the upgrade page.
WITH_SQUARED_BIAS = "SFMIV", "SFMIV-release-0.2"
CURRENT = SAVED / f"v{saving.FORMAT_VERSION}"


@pytest.mark.filterwarnings("ignore::sfvar.WeakIdentificationWarning")
@pytest.mark.parametrize("path", FILES, ids=lambda p: f"{p.parent.name}-{p.stem}")
def test_a_saved_file_gives_the_numbers_stored_beside_it(path):
    expected = json.loads(path.with_suffix(".json").read_text())
    case, res = BY_NAME[expected.pop("model")], sfvar.load(path)
    assert res.params.index.tolist() == expected.pop("names")
    found = numbers(case, res)
    if path.parent.name == "v2" and path.stem in WITH_SQUARED_BIAS:
        assert (np.array(expected.pop("bse")) >= found["bse"]).all()
        lower, upper = np.reshape(expected.pop("bands"), (2, -1))
        close((lower + upper) / 2, found["irfs"], 1e-6)
        again = numbers(case, res.model.fit(res.k_ar))
        expected |= {"bse": again["bse"], "bands": again["bands"]}
    for name, values in expected.items():
        close(found[name], values, 1e-6)
    assert f"{res.params.iloc[-1]:.4f}" in res.summary2().as_csv()
    assert load_pickle(path).summary().as_text() == res.summary().as_text()
    if res.resid is None or "-extended" in path.stem:
        return
    for call in (case.calls | case.tests).values():
        assert str(call(res, case.data()).summary())
    if "responses" in case.traits:
        assert np.isfinite(res.irf(2, "bootstrap", reps=20, rng=0).conf_int()).all()


@pytest.mark.parametrize("path", [p for p in FILES if p.stem.endswith("-terms")])
def test_a_saved_formula_still_predicts(path):
    res = sfvar.load(path)
    new = BY_NAME["FactorIVRegression"].data().joined()[-9:]
    b, mean = res.params, res.model.exog[-1, res.params.index.get_loc("center(prices)")]
    centred = new.prices - (new.prices.iloc[-1] - mean)
    expected = (
        b.iloc[0] + b.iloc[1] * (new.z3 > 0) + b.iloc[2] * centred + b.rate * new.rate
    )
    close(res.predict(new), expected)


def test_the_format_cannot_change_without_a_new_version():
    pinned = json.loads((CURRENT / "layout.json").read_text())
    assert layout() == pinned, (
        "A saved record or class has changed. Raise FORMAT_VERSION and add a migration "
        "(for a new record alone, neither is needed); then run make_fixtures.py."
    )


def test_every_format_has_its_files_and_its_migration():
    versions = range(1, saving.FORMAT_VERSION + 1)
    assert {path.parent.name for path in FILES} == {f"v{v}" for v in versions}
    assert sorted(saving.MIGRATIONS) == list(versions[:-1])
    assert {case.name for case in CASES} <= {path.stem for path in CURRENT.iterdir()}


def test_the_files_hold_every_record_that_can_be_saved():
    content = b"".join(path.read_bytes() for path in CURRENT.glob("*.pickle"))
    absent = {tag for tag in layout() if tag.encode() not in content}
    # The first stands in for a user's scheme, and the second is never part of a fit.
    assert absent <= {"scheme.unsaved", "structural.fundamentalness"}
