"""Saving, loading and removing the data."""

import copy
import io
import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib.smpickle import load_pickle
from statsmodels.iolib.summary2 import summary_col

import sfvar
from tests.contract.cases import BY_NAME, close, every, fitted, same_fit


def saved(results, **options):
    file = io.BytesIO()
    results.save(file, **options)
    return file.getvalue()


def reloaded(results, **options):
    return sfvar.load(io.BytesIO(saved(results, **options)))


@every()
def test_every_loader_gives_the_results_back(case, tmp_path):
    res, path = fitted(case), tmp_path / "results.pickle"
    res.save(path)
    # statsmodels.api.load is load_pickle.
    loaded = [
        load(p)
        for load in (sfvar.load, type(res).load, load_pickle)
        for p in (path, str(path))
    ]
    for back in (*loaded, pickle.loads(pickle.dumps(res)), copy.deepcopy(res)):
        assert type(back) is type(res)
        assert type(back.model) is case.cls
        pd.testing.assert_series_equal(back.params, res.params)
        assert back.summary().as_text() == res.summary().as_text()


@every()
def test_loaded_results_do_all_that_the_originals_do(case):
    d = case.small_data().with_odd_names()
    res = case.fit(d, cov_type="HAC", cov_kwds={"maxlags": 3})
    back = reloaded(res)
    same_fit(case, back, res)
    close(back.cov_params(), res.cov_params(), 1e-12)
    assert back.resid.equals(res.resid)
    assert (back.cov_type, back.cov_kwds, back.use_t) == (
        res.cov_type,
        res.cov_kwds,
        res.use_t,
    )
    for call in (case.calls | case.tests).values():
        assert str(call(back, d).summary()) == str(call(res, d).summary())
    if "responses" in case.traits:
        bands = [r.irf(3, "bootstrap", reps=20, rng=7).conf_int() for r in (back, res)]
        close(*bands, 1e-12)
    close(case.fit_model(back.model, d).params, case.fit(d).params)


@every()
def test_a_formula_with_a_local_function_saves_and_loads(case):
    def same(values):
        return values

    d = case.data()
    formula = case.formula.replace("prices", "same(prices)").replace(
        ".", ". + same(prices)"
    )
    frame = d.joined() if "instruments" in case.traits else d.x
    res = case.fit_model(case.cls.from_formula(formula, frame, **case.formula_options))
    back = reloaded(res)
    assert back.model.formula == formula
    assert any("same(prices)" in name for name in back.summary().as_text().split())
    assert back.summary().as_text() == res.summary().as_text()


def test_a_loaded_formula_runs_only_in_predict_and_only_when_asked():
    case, calls = BY_NAME["FactorIVRegression"], []

    def spy(values):
        calls.append(len(values))
        return values

    frame = case.data().joined()
    res = case.cls.from_formula("output ~ spy(prices) + [rate ~ z1]", frame).fit()
    calls.clear()
    back = reloaded(res)
    back.summary()
    with pytest.raises(ValueError, match="eval_env"):
        back.predict(frame)
    assert not calls
    close(back.predict(frame, eval_env={"spy": spy}), res.fittedvalues)


@every()
def test_a_file_names_no_class_but_sfvars_own_entry(case):
    content = saved(fitted(case))
    codes = [opcode.name for opcode, _, _ in pickletools.genops(content)]
    assert codes.count("STACK_GLOBAL") == codes.count("REDUCE") == 1
    assert not {"GLOBAL", "BUILD", "NEWOBJ", "INST"} & set(codes)
    assert content.index(b"sfvar") < content.index(b"_restore") < 40


def arrays_in(state):
    if isinstance(state, dict) and state.get("kind") == "array":
        yield state
    elif isinstance(state, dict | list):
        for item in state.values() if isinstance(state, dict) else state:
            yield from arrays_in(item)


@every()
def test_remove_data_keeps_estimates_tests_and_summaries(case):
    res, model = fitted(case), case.build(case.data())
    light = case.fit_model(model)
    for _ in range(2):
        light.remove_data()
    a, b = res.params.index[:2]
    for kept in (light, reloaded(light), reloaded(case.fit(), remove_data=True)):
        assert kept.model.endog is kept.resid is kept.fittedvalues is None
        assert kept.summary().as_text() == res.summary().as_text()
        assert kept.summary2().as_latex() == res.summary2().as_latex()
        assert str(summary_col([kept])) == str(summary_col([res]))
        close(kept.cov_params(), res.cov_params())
        close(kept.wald_test(f"{a} = {b}").pvalue, res.wald_test(f"{a} = {b}").pvalue)
        if "responses" in case.traits:
            close(kept.irf(3).irfs, res.irf(3).irfs)
        if "test_overid" in case.tests:
            close(kept.test_overid().pvalue, res.test_overid().pvalue)
    close(case.fit_model(model).params, res.params)  # the model keeps its own data


@every()
def test_remove_data_leaves_no_series_in_the_file(case):
    def long_arrays(results):
        floats = [a for a in arrays_in(results.__reduce__()[1][1]) if "f" in a["dtype"]]
        return [a["shape"] for a in floats if max(a["shape"], default=0) > 100]

    res = case.fit()
    assert long_arrays(res)
    res.remove_data()
    assert long_arrays(res) == []


@every()
def test_what_needs_the_removed_data_says_so_and_the_rest_is_unchanged(case):
    light, d = reloaded(case.fit(), remove_data=True), case.data()
    with pytest.raises(ValueError, match="remove_data"):
        case.fit_model(light.model)
    for name, call in (case.calls | case.tests).items():
        try:
            text = str(call(light, d).summary())
        except ValueError as error:
            assert "remove_data" in str(error), name
        else:
            assert text == str(call(fitted(case), d).summary()), name


@every("panel")
def test_a_wide_panel_keeps_its_standard_errors_without_its_data(case):
    d = case.data(200)
    res = case.fit(d, cov_type="HAC")
    full, errors = len(saved(res)), res.bse
    light = saved(res, remove_data=True)
    assert len(light) < full / 4
    back = sfvar.load(io.BytesIO(light))
    close(back.bse, errors)
    close(np.squeeze(back.t_test(errors.index[-1]).sd), errors.iloc[-1])
    if len(errors) ** 2 > d.x.size:
        with pytest.raises(ValueError, match=r"across.*remove_data"):
            back.cov_params()
