"""Pickles of every release open, and new ones name nothing that may move."""

import copy
import io
import json
import lzma
import pickle
import subprocess
import sys
from functools import cache

import numpy as np
import pytest

import sfvar
from sfvar._pickles import paths
from sfvar.base.draws import DrawSource
from sfvar.base.records import RECORDS
from sfvar.base.results import BaseResults
from tests.released import make_pickles
from tests.released.make_pickles import FOLDER, numbers

pytestmark = pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.ModelWarning"
)
EXPECTED = {f.stem: json.loads(f.read_text()) for f in sorted(FOLDER.glob("*.json"))}
CASES = [(release, name) for release in EXPECTED for name in EXPECTED[release]]
PACKAGES = [sfvar, sfvar.datasets, sfvar.identification, sfvar.simulate]
PUBLIC = {name: getattr(p, name) for p in PACKAGES for name in p.__all__}
EARLIER = paths.earlier_names(PUBLIC)
# Results that a later release corrected; docs/upgrading.md lists them.
CORRECTED = {("0.1", "latent bootstrap"): ["bands"]}
# Delta-method bands are computed on loading, and so by today's formula.
RECOMPUTED = ["delta", "instrumented", "own dates", "excluded"]
CORRECTED |= {("0.2", name): ["bands", "stderr"] for name in RECOMPUTED}


@cache
def pickles(release):
    return pickle.loads(lzma.decompress((FOLDER / f"{release}.xz").read_bytes()))


class WithoutPrivateClasses(pickle.Unpickler):
    """Loads as if every private module had been renamed since."""

    def find_class(self, module, name):
        if module.startswith("sfvar."):
            return EARLIER[module, name]
        return super().find_class(module, name)


class PublicOnly(pickle.Unpickler):
    def find_class(self, module, name):
        if module.startswith("sfvar"):
            assert name in (*sys.modules[module].__all__, "_new", "_restore")
            assert sys.modules[module] in PACKAGES
        return super().find_class(module, name)


def again(thing):
    return PublicOnly(io.BytesIO(pickle.dumps(thing))).load()


def show(name, thing):
    assert repr(thing)
    if hasattr(thing, "summary") and name != "without data":
        assert thing.summary().as_text()


@pytest.mark.parametrize(("release", "name"), CASES)
def test_a_released_pickle_gives_its_numbers(release, name):
    content, expected = pickles(release)[name], dict(EXPECTED[release][name])
    kind = expected.pop("class")
    for key in CORRECTED.get((release, name), ()):
        del expected[key]
    thing = pickle.loads(content)
    assert kind not in PUBLIC or type(thing) is PUBLIC[kind]
    if (release, name) == ("0.1", "corrected shares"):
        found = make_pickles.digest(thing.conf_int())
        np.testing.assert_allclose(found, expected["computed bands"], 1e-8)
        with pytest.raises(ValueError, match="corrects its estimates"):
            again(thing).conf_int(0.1)
        return
    for each in (thing, again(WithoutPrivateClasses(io.BytesIO(content)).load())):
        found = numbers(name, each)
        for key, values in expected.items():
            np.testing.assert_allclose(found[key], values, 1e-6, 1e-9, err_msg=key)
    if "undrawn" in name:
        assert thing._bands.source.plan.reps == 20
    else:
        show(name, thing)


@pytest.mark.thorough
@pytest.mark.parametrize(("release", "name"), [c for c in CASES if "undrawn" in c[1]])
def test_a_released_pickle_makes_the_draws_that_a_new_fit_would(release, name):
    thing, fresh = pickle.loads(pickles(release)[name]), todays()[name]
    assert np.ptp(thing.conf_int(), axis=0).max() > 0
    options = [each._bands.source.options for each in (thing, fresh)]
    if options[0] == options[1]:  # unless the defaults have moved since
        np.testing.assert_allclose(thing.conf_int(), fresh.conf_int(), 1e-6, 1e-8)


@pytest.mark.thorough
@pytest.mark.parametrize("name", RECOMPUTED)
def test_a_released_pickle_has_the_delta_bands_of_a_new_fit(name):
    thing = pickle.loads(pickles("0.2")[name])
    np.testing.assert_allclose(thing.conf_int(), todays()[name].conf_int(), 1e-6, 1e-8)


@pytest.mark.parametrize("release", EXPECTED)
def test_released_models_fit_and_selections_refit(release):
    load = lambda name: pickle.loads(pickles(release)[name])  # noqa: E731
    irf = load("FAVAR").fit(2, trend="ct").irf(3, None, 0.25, True, normalize="x1")
    np.testing.assert_allclose(irf.irfs, load("delta").irfs, atol=1e-9)
    irf = load("SFMIV").fit(1).irf(3, scale=2.0)
    np.testing.assert_allclose(irf.irfs, load("instrumented").irfs, atol=1e-9)
    np.testing.assert_allclose(load("selection").refit().irf(3).irfs, irf.irfs / 2)
    test = load("FactorIVRegression").fit().test_anderson_rubin(0.0)
    assert test.pvalue == pytest.approx(load("IV test").pvalue)
    assert load("FactorModel").fit().loadings.shape == (6, 2)
    assert load("LatentFactorVAR").fit(1, 1, 2, 2).irf(2, orth=False).irfs == (
        pytest.approx(load("latent bootstrap").irfs)
    )


@cache
def todays():
    return dict(make_pickles.second_release())


@pytest.mark.thorough
@pytest.mark.parametrize("name", EXPECTED["0.2"])
def test_a_new_pickle_names_only_what_is_public(name):
    thing = todays()[name]
    loaded = again(thing)
    assert type(loaded) is type(thing)
    label = name.replace("undrawn", "")
    assert numbers(label, loaded) == numbers(label, thing)
    show(name, loaded)


def test_every_private_kind_of_public_object_has_a_lasting_name():
    public = [c for c in PUBLIC.values() if isinstance(c, type)]
    kept = {*public, *RECORDS.values(), *map(paths.by_key, paths.PLAIN)}
    # Results have their own format, and responses pickle as their public class.
    own = sfvar.ImpulseResponses, BaseResults
    shown = [c for c in paths.classes().values() if issubclass(c, tuple(public))]
    abstract = {base for c in kept for base in c.mro()}
    assert not [c for c in shown if c not in abstract and not issubclass(c, own)]


def test_draws_are_made_once_whatever_the_seed(monkeypatch):
    res = sfvar.SFM(make_pickles.data()[0], 2).fit(1)
    irf = res.irf(2, None, 1.0, False, 20, np.random.default_rng(), interval="hall")
    before = again(irf)
    res.remove_data()
    np.testing.assert_array_equal(before.conf_int(), irf.conf_int())
    irf.irfs *= 100
    for source in DrawSource.__subclasses__():
        monkeypatch.delattr(source, "_draw")
    for twin in (again(again(irf)), copy.deepcopy(irf), copy.copy(irf)):
        np.testing.assert_array_equal(twin.conf_int(0.3), irf.conf_int(0.3))
        np.testing.assert_array_equal(twin.irfs, irf.irfs)


@pytest.mark.thorough
def test_an_old_path_is_found_before_sfvar_is_imported():
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).name)"
    done = subprocess.run(
        [sys.executable, "-c", code], input=pickles("0.1")["test"], capture_output=True
    )
    assert done.stdout.strip() == pickle.loads(pickles("0.1")["test"]).name.encode()


def test_the_first_release_s_subpackages_keep_their_names():
    for name in ("FirstStage", "InstrumentComparison", "InstrumentSelection"):
        assert getattr(sfvar.structural, name) is getattr(sfvar, name)
