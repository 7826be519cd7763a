"""When a message names a keyword as its cure, passing that keyword works."""

import copy
import re
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

import sfvar
from sfvar.identification import Heteroskedasticity, MaxShare, Recursive, Signs
from tests.iv import samples as iv
from tests.structural.samples import monetary, small_var

X = monetary(120, 12)
Y, Z = small_var(120)
NOISE = pd.DataFrame(np.random.default_rng(5).standard_normal((120, 2)), X.index)
STRONG = pd.DataFrame({"z1": X["y"].diff(), "z2": X["x0"].diff()}) + 0.3 * NOISE.values
HOLE = X.index == "1984-06"
SCHEME = Recursive(["x0", "y"])
IV = iv.sample()
PRIOR = sfvar.Minnesota()
SETTINGS = ("plain", "levels", "prior", "levels and prior")
LEAST_SQUARES, WITH_PRIOR = SETTINGS[:2], SETTINGS[2:]
IN_LEVELS, STATIONARY = SETTINGS[1::2], SETTINGS[::2]
CASES = []


def case(name, call, *cures, settings=("plain",), wrong=None):
    """
    List a message, by a pattern that holds its advice, and the keywords that follow it.

    `call` takes a setting and keywords. It gives the message with the `wrong` ones.
    """
    for setting in settings:
        label = f"{re.sub(r'[^A-Za-z0-9_= ]', '', name)[:40]}, {setting}"
        marks = [] if setting == settings[-1] else [pytest.mark.thorough]
        values = name, call, setting, wrong or {}, cures
        CASES.append(pytest.param(*values, id=label, marks=marks))


def model(setting, x=X, z=None, k_factors=2, **options):
    if "levels" in setting:
        x, options = x.cumsum(), {"integrated": True, **options}
    if z is None:
        return sfvar.FAVAR(x, "y", k_factors, **options)
    return sfvar.SFMIV(x, z, k_factors, observed="y", **options)


def fit(setting, x=X, z=None, scheme=(), maxlags=2, fitting=(), **options):
    prior = {"prior": PRIOR} if "prior" in setting else {}
    built = model(setting, x, z, **options)
    return built.fit(maxlags, *scheme, **prior, **dict(fitting))


@cache
def fitted(setting):
    return fit(setting, scheme=[SCHEME])


@cache
def instrumented(setting):
    return fit(setting, z=STRONG)


def bands(res, **options):
    irf = res.irf(2, reps=20, rng=0, **options)
    return irf.conf_int(0.32), irf


def irf(setting, **options):
    return bands(fitted(setting), **options)


def forecast(setting, steps=2, **options):
    return fitted(setting).forecast(steps, reps=20, rng=0, **options).conf_int()


def holed(name):
    return lambda s, **k: fit(s, X.assign(**{name: X[name].mask(HOLE)}), **k)


# The data and the model.
EXCLUDE, EM, DROP = (
    {"exclude": "1984-06"},
    {"missing": "em"},
    {"missing": "drop-series"},
)
case("exclude=.*'em'.*'drop-series'", holed("x1"), EXCLUDE, EM, DROP, settings=SETTINGS)
case("exclude=. If no observed factor", holed("y"), EXCLUDE, settings=SETTINGS)
case("must be complete.*exclude=", holed("y"), EXCLUDE, wrong=EM, settings=SETTINGS)
case(
    "pass those dates as exclude=",
    lambda s, **k: sfvar.ProxySVAR(Y.mask(HOLE[:, None] & [True] * 3), Z, "a", **k).fit(
        1
    ),
    EXCLUDE,
)
case(
    "would drop every series.*missing='em'",
    lambda s, **k: sfvar.SFM(X.mask(np.eye(120, 13, -5) > 0), 2, **k).fit(1),
    EM,
    wrong=DROP,
)
case(
    "pass that date as exclude=",
    lambda s, **k: fit(s, X.mask(HOLE[:, None] & (X.columns != "y")), **EM, **k),
    EXCLUDE,
    settings=SETTINGS,
)
case(
    'Pass exclude="1984-06" to the model',
    lambda s, **k: fit(s, X + 60 * HOLE[:, None], **k),
    EXCLUDE,
    settings=SETTINGS,
)
case(
    "keep the levels and pass integrated=True",
    lambda s, **k: fit(s, (X + 1).cumsum(), **k),
    {"integrated": True},
    settings=STATIONARY,
)
case("Leave integrated=True out", fit, {}, wrong={"integrated": True})
case(
    "Pass tcodes= to the model",
    lambda s, **k: bands(fit(s, **k), levels=True),
    {"tcodes": 2},
    settings=STATIONARY,
)
case(
    "needs the model's tcodes=",
    lambda s, **k: fit(s, scheme=[MaxShare("y", levels=True)], **k),
    {"tcodes": 2},
    settings=STATIONARY,
)
case(
    "Pass tcodes= to the model",
    lambda s, **k: fit(s, **k).forecast(2, levels=X.cumsum()),
    {"tcodes": 1},
    settings=IN_LEVELS,
)
case(
    "Pass the untransformed data: levels=",
    lambda s, **k: fit(s, tcodes=2).forecast(2, **k),
    {"levels": X.cumsum()},
    wrong={"levels": True},
)
case(
    "Give k_shocks as a number",
    lambda s, **k: fit(s, maxlags=45, **k),
    {"k_shocks": 2},
    wrong={"k_shocks": "amengual-watson"},
    settings=WITH_PRIOR,
)
case(
    "raise k_factors or k_shocks",
    lambda s, **k: fit(s, scheme=[Recursive(["x0", "x1", "y"])], **k),
    {"k_shocks": 3},
    wrong={"k_shocks": 2},
    settings=SETTINGS,
)
case(
    "a prior gives posterior ones. Leave them out",
    lambda s, **k: fit(s, fitting=k),
    {},
    wrong={"cov_type": "HAC"},
    settings=WITH_PRIOR,
)
case(
    "raise max_tries",
    lambda s, **k: fit(
        s, scheme=[Signs({"s": {"y": "+", "x0": "+", "x1": "+"}}, [0], 1, draws=5, **k)]
    ),
    {"max_tries": 10**5},
    wrong={"max_tries": 1},
)
case(
    "Leave k_shocks or gls out",
    lambda s, gls=False, **k: fit(s, scheme=[Heteroskedasticity("1985", gls=gls)], **k),
    {"gls": True},
    {"k_shocks": 2},
    wrong={"gls": True, "k_shocks": 2},
    settings=LEAST_SQUARES,
)
APART = STRONG.mask((np.arange(120) < 60)[:, None] == [True, False])
case(
    "pass instrument_missing='zero'",
    lambda s, **k: fit(s, z=APART, **k),
    {"instrument_missing": "zero"},
    settings=LEAST_SQUARES,
)

# Bands.
DELTA, AR, BOOTSTRAP = ({"bands": kind} for kind in ("delta", "ar", "bootstrap"))
POSTERIOR = {"bands": "posterior"}
case("Use bands='bootstrap'", irf, BOOTSTRAP, wrong=DELTA, settings=["levels"])
case("Use bands='posterior'", irf, POSTERIOR, wrong=DELTA, settings=WITH_PRIOR)
case("Use bands='posterior'", irf, POSTERIOR, wrong=BOOTSTRAP, settings=WITH_PRIOR)
case("Use bands='posterior'", forecast, POSTERIOR, wrong=BOOTSTRAP, settings=WITH_PRIOR)
WILD, STABLE = {"resample": "wild"}, {"stable": True}
case("Leave that out", irf, {}, wrong=WILD, settings=WITH_PRIOR)
case(
    "only with bands='bootstrap'",
    irf,
    WILD | BOOTSTRAP,
    wrong=WILD | POSTERIOR,
    settings=LEAST_SQUARES,
)
case("only with bands='posterior'", irf, STABLE | POSTERIOR, wrong=STABLE)
case("Leave them out", forecast, {}, wrong=WILD, settings=SETTINGS)
case(
    "Use the default",
    irf,
    {},
    wrong={"interval": "percentile-t"},
    settings=SETTINGS[1:],
)
case(
    "take interval='percentile' only",
    forecast,
    BOOTSTRAP | {"interval": "percentile"},
    wrong=BOOTSTRAP | {"interval": "hall"},
    settings=LEAST_SQUARES,
)
case(
    "Shares take interval='percentile'",
    lambda s, **k: fitted(s).fevd(2, reps=20, rng=0, **k).conf_int(0.32),
    {"interval": "percentile"},
    wrong={"interval": "hall"},
    settings=LEAST_SQUARES,
)
case(
    "Call irf.. with bands='bootstrap'",
    lambda s, **k: bands(instrumented(s), **k)[1].draws(),
    BOOTSTRAP,
)
case(
    "Leave normalize out, or use bands='delta' or 'bootstrap'",
    lambda s, **k: bands(instrumented(s), **k),
    AR,
    DELTA | {"normalize": False},
    BOOTSTRAP | {"normalize": False},
    wrong=AR | {"normalize": False},
)
case(
    "Use bands='delta' or 'bootstrap'",
    lambda s, **k: bands(fit(s, z=STRONG, normalize=["y", "x0"]), **k),
    DELTA,
    BOOTSTRAP,
    wrong=AR,
)
case(
    "For simultaneous bands use bands='delta' or bands='bootstrap'",
    lambda s, **k: bands(instrumented(s), **k)[1].conf_int(0.32, simultaneous=True),
    DELTA,
    BOOTSTRAP,
    wrong=AR,
)
case(
    "or normalize=False here",
    lambda s, **k: bands(instrumented(s), **k),
    {"normalize": False},
    wrong={"normalize": "x0"},
    settings=LEAST_SQUARES,
)
SIGNS = Signs({"s": {"y": "+", "x0": "+"}}, [0], 0, draws=20)
case(
    "call irf.. with bands='posterior'",
    lambda s, **k: bands(fit(s, scheme=[SIGNS]), **k)[1].draws(),
    POSTERIOR,
    settings=LEAST_SQUARES,
)


def without_data(setting):
    res = copy.deepcopy(fitted(setting))
    res.remove_data()
    return res


case(
    "plot.plot_stderr=False",
    lambda s, **k: without_data(s).irf(2).plot(response="y", impulse="y", **k),
    {"plot_stderr": False},
    settings=SETTINGS,
)

# Forecasts, tests and comparisons.
CONDITIONS = {"conditions": {"y": {"1990-04": 1.0}}}
case(
    "or raise steps",
    forecast,
    CONDITIONS | {"steps": 4},
    wrong=CONDITIONS,
    settings=SETTINGS,
)
case(
    "so it needs conditions=",
    lambda s, **k: forecast(s, 4, shocks="y", **k),
    CONDITIONS,
    settings=SETTINGS,
)
case(
    "pass their next 2 values as exog_future",
    lambda s, **k: fit(s, exog=NOISE[[0]]).forecast(2, **k),
    {"exog_future": np.zeros(2)},
    settings=SETTINGS,
)
case(
    "Pass reps=0 for the roots alone",
    lambda s, **k: fit(s, k_shocks=2).test_fundamentalness(["x0", "y"], **k),
    {"reps": 0},
    settings=["prior"],
)
case(
    "Pass normalize=.*or normalize=False",
    lambda s, **k: fitted(s).robustness(2, lags=[1], impulse="y", reps=20, **k),
    {"normalize": {"y": "y"}},
    {"normalize": False},
    settings=SETTINGS,
)
case(
    "pass levels=True to robustness",
    lambda s, **k: (
        fit(s, z=STRONG, tcodes=[2] + [1] * 12)
        .robustness(2, others={"level": fit(s, z=STRONG, tcodes=1)}, **k)
        .summary("x0")
    ),
    {"levels": True},
)
case(
    "keep volatility=True",
    lambda s, **k: sfvar.simulate.like(
        fit(s, scheme=[Heteroskedasticity("1985")]), **k
    ),
    {"volatility": True},
    wrong={"volatility": False},
)


# Regressions.
def ragged(setting, column="z1", **options):
    data = IV.assign(**{column: IV[column].mask(HOLE)})
    return iv.model(data, 3, **options).fit()


ROWS = {"missing": "drop"}
case('missing="drop".*missing="drop-series" and missing="em"', ragged, ROWS, DROP, EM)
case(
    'instruments alone.*missing="drop"',
    ragged,
    ROWS | {"column": "w"},
    wrong=EM | {"column": "w"},
)
case(
    'keep names it.*missing="drop"',
    ragged,
    ROWS | {"keep": "z1"},
    wrong=DROP | {"keep": "z1"},
)
case(
    'EM fills only.*missing="drop"',
    ragged,
    ROWS | {"keep": "z1"},
    wrong=EM | {"keep": "z1"},
)
case(
    "raise k_factors",
    lambda s, **k: iv.model(IV, **k),
    {"k_factors": 2},
    wrong={"k_factors": 1},
)
case(
    'Use k_factors="all"',
    lambda s, **k: iv.model(IV, keep=list(IV.filter(like="z")), **k).fit(),
    {"k_factors": "all"},
    wrong={"k_factors": 2},
)
FEW = {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(120) % 3}}


def regression(setting, **options):
    return iv.model(IV).fit(**options)


case(
    "method='2sls'", regression, FEW | {"method": "2sls"}, wrong=FEW | {"method": "gmm"}
)
case(
    "needs method='fuller'",
    regression,
    {"fuller": 4, "method": "fuller"},
    wrong={"fuller": 4},
)
case("needs cov_kwds=", regression, FEW, wrong={"cov_type": "cluster"})

# Preparing data.
EVENTS = pd.Series(
    [1, np.nan, 2], pd.to_datetime(["1980-01-07", "1980-02-12", "1980-03-04"])
)
case(
    "Pass missing='zero'",
    lambda s, **k: sfvar.aggregate_instruments(EVENTS, X, **k),
    {"missing": "zero"},
)
case(
    "Pass the untransformed data as levels=",
    lambda s, **k: sfvar.inverse_transform(Y.diff(), 2, **k),
    {"levels": Y},
)


def messages(call, *arguments, **options):
    """Give a call's warnings and its error, if any, and whether it ran."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            call(*arguments, **options)
        except (ValueError, TypeError) as error:
            return str(error), False
    return " ".join(str(each.message) for each in caught), True


@pytest.mark.parametrize(("advice", "call", "setting", "wrong", "cures"), CASES)
def test_following_the_advice_ends_the_message(advice, call, setting, wrong, cures):
    assert re.search(advice, messages(call, setting, **wrong)[0])
    for cure in cures:
        said, ran = messages(call, setting, **cure)
        assert ran and not re.search(advice, said), said


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("name", ["maxlags", "k_factors"])
def test_the_most_that_a_refusal_allows_is_allowed(name, setting):
    def build(count):
        if name == "maxlags":
            return fit(setting, X.iloc[:40], maxlags=count)
        return model(setting, k_factors=count)

    count = 50
    for _ in range(2):  # the observed factors have a limit of their own
        said, ran = messages(build, count)
        if not ran:
            count = int(re.search(r"allow (?:at most )?(\d+)", said)[1])
    assert count < 50 and messages(build, count)[1]


@pytest.mark.parametrize("setting", LEAST_SQUARES)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"k_shocks": 1},
        {"fitting": {"signs": Signs({"s": {"x0": "+"}}, [0], 0, draws=20)}},
    ],
    ids=["one shock of three", "the only shock", "signs"],
)
def test_a_weak_fit_advises_anderson_rubin_sets_only_if_it_has_them(options, setting):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = fit(setting, z=NOISE[[0]], **options)
    advised = any("bands='ar'" in str(each.message) for each in caught)
    assert (
        advised == messages(res.irf, 2, "ar")[1] == (setting == "plain" and not options)
    )
    assert ("Anderson-Rubin" in " ".join(str(res.summary()).split())) == advised


@pytest.mark.parametrize("setting", LEAST_SQUARES)
def test_so_do_its_projections(setting):
    with warnings.catch_warnings(action="ignore"):
        res = fit(setting, z=NOISE[[0]])
    with pytest.warns(sfvar.WeakInstrumentWarning, match="bands='ar'"):
        projected = res.local_projections()
    assert projected.irf(2, "ar").conf_set("x0", 1).intervals
