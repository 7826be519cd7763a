"""LocalProjections, over every pair of its options."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sfvar
from tests.projections.samples import lags, lead
from tests.sweep.checks import Checks, only, outcome
from tests.sweep.disguise import CHANGES, monthly
from tests.sweep.pairs import Never, Sweep

SWEEP = Sweep(
    Never("needs instruments", bands=["ar"], instruments=[0]),
    Never("nothing depends on the state", bands=["bootstrap"], state=[True]),
    Never("maxlags is 0", bands=["bootstrap"], lags=[0]),
    Never("for least squares", corrected=[True], instruments=[1, 2]),
    Never("in states", corrected=[True], state=[True]),
    costly={"bands": "bootstrap", "saved": True, "missing": "scattered"},
    bands=[None, "ar", "bootstrap"],
    instruments=[0, 1, 2],
    controls=["all", "factors", "exog"],
    cov_type=["HC1", "HAC", "nonrobust"],
    lags=[2, 0],
    trend=["c", "ct"],
    separate=[False, True],
    state=[False, True],
    corrected=[False, True],
    levels=[False, True],
    missing=[None, "scattered", "late", "gap", "ragged"],
    exclude=[False, True],
    saved=[False, True],
)
NOBS, NAMES = 200, [f"y{i}" for i in range(6)]


def simulate(case, seed):
    rng = np.random.default_rng(seed)
    shocks = rng.normal(size=(NOBS, 2))
    y = shocks @ rng.uniform(0.5, 1.5, (2, 6)) + rng.normal(size=(NOBS, 6))
    y[:, 0] += 2 * shocks[:, 0]
    for t in range(1, NOBS):
        y[t] += 0.4 * y[t - 1]
    z = shocks[:, :1] + rng.normal(0, 0.3, (NOBS, 2))
    w = rng.normal(size=(NOBS, 3))
    if case.missing == "scattered":
        y[rng.choice(NOBS, 8), 2] = y[90, 4] = z[rng.choice(NOBS, 2)] = np.nan
    if case.missing == "late":
        y[:50, 2] = y[:9, 4] = z[:4] = w[0] = np.nan
    if case.missing == "gap":
        y[100:130, 2] = y[90:95, 4] = z[150:154] = np.nan
    if case.missing == "ragged":
        y[-12:, 2] = y[-3:, 4] = y[-1, 0] = z[-2:] = np.nan
    return monthly(y, NAMES), monthly(z, ["z1", "z2"]), monthly(w, ["u", "v", "w"])


@pytest.mark.filterwarnings("ignore::sfvar.WeakInstrumentWarning")
class TestLocalProjections(Checks):
    sweep, toured = SWEEP, ("instruments", [2])

    def fit(self, case, seed, disguise):
        y, z, w = simulate(case, seed)
        state = w["w"].gt(0).rename("up") if case.state else None
        y, z, w = (
            disguise(y),
            disguise(z.iloc[:, : max(case.instruments, 1)]),
            disguise(w),
        )
        options = {"k_factors": 2} if case.controls == "factors" else {}
        if case.controls == "exog":
            observed = disguise.keys(y.drop(columns=["y0"] * case.separate), ["y1"])
            options = {"exog": w["u"], "lagged_exog": w["v"], "observed": observed}
        model = sfvar.LocalProjections(
            y.drop(columns=["y0"] * case.separate),
            y["y0"] if case.separate else disguise.keys(y, ["y0"])[0],
            z if case.instruments else None,
            state=state,
            tcodes=dict(zip(NAMES, [1, 2, 5, 6, 4, 1], strict=True)),
            exclude=slice(disguise.date("1995-01"), "1995-02")
            if case.exclude
            else None,
            **options,
        )
        return model.fit(case.lags, case.cov_type, trend=case.trend)

    @staticmethod
    def is_slow(case):
        return case.bands == "bootstrap"

    def harmless(self, case):
        # A missing residual is drawn series by series.
        drawn = case.bands == "bootstrap" and case.missing
        return set(CHANGES) - ({"order"} if drawn else set())

    def numbers(self, res, case, disguise):
        order, draws = (
            np.argsort(res.names),
            {"reps": 10, "rng": 0, "levels": case.levels},
        )
        units = (disguise.units(res.names) / disguise.unit("y0"))[:, None]
        irf = res.irf(2, case.bands, bias_correction=case.corrected, **draws)
        multipliers = res.multipliers(1, case.bands, **draws)
        arrays = {
            "responses": irf.irfs,
            "errors": irf.stderr(True),
            "bands": np.array(irf.conf_int(0.3)),
            "multipliers": np.array(multipliers.conf_int(0.3)),
        }
        found = {name: (a / units)[..., order, :] for name, a in arrays.items()}
        found["overid"] = outcome(res.test_overid(horizons=[0, 2], levels=case.levels))
        found["rows"] = res.diagnostics(1, "y2", multiplier=True)
        if case.state:
            found["states"] = outcome(res.test_states(horizons=1, multiplier=True))
        return found

    @only(lambda case: case.missing)
    def test_a_series_results_are_those_of_its_own_rows(self, case, seed):
        res, (y, z, w) = self.run(case, seed)[0], simulate(case, seed)
        z = z.iloc[:, : case.instruments]
        shared = {"all": y, "factors": res.factors, "exog": y[["y1"]].join(w["v"])}
        own = pd.concat([y[["y0", "y2"]], shared[case.controls]], axis=1)
        controls = lags(case.lags, own.loc[:, ~own.columns.duplicated()], z)
        if case.controls == "exog":
            controls["u"] = w["u"]
        if case.trend == "ct":
            controls["time"] = np.arange(NOBS)
        excluded = pd.Series(0.0, y.index)
        excluded["1995-01":"1995-02"] = np.nan if case.exclude else 0
        states = [~w["w"].gt(0), w["w"].gt(0)] if case.state else [True]
        irf, table = (
            res.irf(2, levels=case.levels),
            res.diagnostics(2, "y2", levels=case.levels),
        )
        for h in (0, 2):
            left = lead(y.y2, h, case.levels) * (100 if case.levels else 1)
            left += lead(excluded, h, 1) + excluded.rolling(case.lags + 1).sum()
            seen = pd.concat([left, y.y0, z, controls], axis=1).notna().all(axis=1)
            for j, state in enumerate(states):
                rows, at = seen & state, (h, res.names.index("y2"), j)
                right = np.column_stack([y.y0, controls])[rows]
                given = np.column_stack([z if case.instruments else y.y0, controls])[
                    rows
                ]
                weights = np.linalg.pinv(given @ np.linalg.lstsq(given, right)[0])
                params = weights @ left[rows]
                assert_allclose(irf.irfs[at], params[0], 1e-7)
                assert np.ravel(table.nobs["y2", h])[j] == rows.sum()
                resid = (left[rows] - right @ params).reindex(y.index, fill_value=0)
                scores = np.zeros(NOBS)
                scores[rows] = weights[0] * resid[rows]
                df, apart = rows.sum() - len(params), np.arange(NOBS)
                kernel = np.maximum(1 - abs(apart - apart[:, None]) / (h + 2), 0)
                variance = {
                    "HC1": scores @ scores * rows.sum() / df,
                    "HAC": scores @ kernel @ scores,
                    "nonrobust": weights[0] @ weights[0] * (resid @ resid) / df,
                }
                assert_allclose(irf.stderr()[at] ** 2, variance[case.cov_type], 1e-7)

    @only(lambda case: case.missing)
    def test_every_count_is_of_the_rows_used(self, case, seed):
        res = self.run(case, seed)[0]
        counts = res.diagnostics(0).nobs
        assert res.nobs == len(res.resid) == len(res.fittedvalues)
        assert counts.groupby("response").sum().to_dict() == res.resid.count().to_dict()
        shown = res.summary2().tables[1]
        assert (shown.get("rows", res.nobs) == counts.to_numpy()).all()
        if case.instruments:
            stages = res.first_stage.values() if case.state else [res.first_stage]
            assert sum(stage.nobs for stage in stages) == res.nobs

    def arguments(self, res, case):
        return {"maxlags": 1, "periods": 2, "response": "y1", "horizon": 1}
