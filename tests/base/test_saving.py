import collections
import datetime
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib.smpickle import load_pickle

import sfvar
from sfvar.base import saving
from tests.contract.cases import BY_NAME, fitted

pytestmark = pytest.mark.interface
MONTHS = pd.date_range("1959-01-31", periods=5, freq="ME", name="date")


@pytest.fixture
def results():
    return fitted(BY_NAME["FactorIVRegression"])


class Written:
    """Pickles as results with this version and state do."""

    def __init__(self, version, state):
        self.arguments = version, state

    def __reduce__(self):
        return sfvar._restore, self.arguments


def state_of(results):
    return results.__reduce__()[1][1]


def load(thing):
    return sfvar.load(
        io.BytesIO(thing if type(thing) is bytes else pickle.dumps(thing, 4))
    )


def round_trip(value):
    return saving.decode(pickle.loads(pickle.dumps(saving.encode(value))))


@pytest.mark.parametrize(
    "index",
    [
        MONTHS,
        MONTHS[:0],
        MONTHS.delete(2),
        MONTHS.as_unit("s"),
        MONTHS.tz_localize("Europe/Rome"),
        MONTHS.tz_localize(datetime.timezone(datetime.timedelta(hours=-5), "Eastern")),
        MONTHS.tz_localize("dateutil/Europe/Rome"),
        *(
            pd.period_range("1600", periods=5, freq=f)
            for f in ("M", "Q-NOV", "Y", "W-WED", "2M", "D")
        ),
        pd.Index(MONTHS.date),
        pd.RangeIndex(3, 9, 2),
        pd.Index([1959.0, 1959.25]),
        pd.Index(["a", "b"], name=("x", 1)),
        pd.MultiIndex.from_product([["US", "UK"], MONTHS], names=["id", "date"]),
        pd.CategoricalIndex(MONTHS),
    ],
    ids=str,
)
def test_row_labels_come_back(index):
    back = round_trip(index)
    assert back.tolist() == index.tolist()
    assert list(map(str, back)) == list(map(str, index))
    assert back.names == index.names


def test_plain_values_and_arrays_come_back():
    value = {"kind": (1, [2.5, None]), (1, "a"): {"b": True}}
    assert round_trip(value) == value
    grid = np.arange(6.0).reshape(2, 3)
    for array in (
        grid.T,
        grid[:, ::2],
        grid[:0],
        grid.astype(">f8"),
        grid > 2,
        grid * 1j,
    ):
        back = round_trip(array)
        np.testing.assert_array_equal(back, array, strict=True)
        assert back.flags.writeable


def test_a_save_that_fails_leaves_the_old_file(results, tmp_path):
    results.save(tmp_path / "fit")
    case = BY_NAME["FactorIVRegression"]
    d, bins = case.data(), pd.interval_range(0, 144)
    odd = case.fit(d.with_(x=d.x.set_axis(bins), z=d.z.set_axis(bins)))
    with pytest.raises(TypeError, match="Interval cannot be saved"):
        odd.save(tmp_path / "fit")
    assert sfvar.load(tmp_path / "fit").params.equals(results.params)


def test_several_results_can_share_an_open_file(results):
    file = io.BytesIO()
    results.save(file)
    fitted(BY_NAME["SFM"]).save(file)
    file.seek(0)
    assert [type(sfvar.load(file).model) for _ in "ab"] == [
        type(results.model),
        sfvar.SFM,
    ]


def test_a_users_subclass_is_saved_as_the_model_it_extends():
    class Mine(sfvar.FactorModel):
        pass

    assert type(load(Mine(BY_NAME["SFM"].data().x, 1).fit()).model) is sfvar.FactorModel


def test_old_files_pass_through_each_later_migration_in_turn(results, monkeypatch):
    def renaming(old, new):
        def migrate(state):
            state["fit"]["fields"][new] = state["fit"]["fields"].pop(old)
            return state

        return migrate

    steps = {1: renaming("beta", "coefs"), 2: renaming("coefs", "params")}
    monkeypatch.setattr(saving, "FORMAT_VERSION", 3)
    monkeypatch.setattr(saving, "MIGRATIONS", steps)
    for version, name in enumerate(["beta", "coefs", "params"], 1):
        old = Written(version, saving.seal(renaming("params", name)(state_of(results))))
        for back in (load(old), pickle.loads(pickle.dumps(old))):
            assert back.summary().as_text() == results.summary().as_text()
    assert results.__reduce__()[1][0] == 3


def test_a_newer_file_asks_for_an_upgrade(results):
    newer = pickle.dumps(Written(saving.FORMAT_VERSION + 1, {"anything": 1}))
    for loader in (sfvar.load, load_pickle):
        with pytest.raises(ValueError, match=r"format version \d.*Upgrade sfvar"):
            loader(io.BytesIO(newer))
    for change in (
        {"model": "LaterModel"},
        {"fit": {"kind": "record", "tag": "later", "fields": {}}},
        {"fit": None},
    ):
        with pytest.raises(ValueError, match="need a newer sfvar"):
            load(
                Written(saving.FORMAT_VERSION, saving.seal(state_of(results) | change))
            )


@pytest.mark.parametrize(
    "thing",
    [
        b"",
        b"date,gdp\n1959,1\n",
        b"PK\x03\x04",
        {"a": 1},
        np.ones(2),
        Written(0, {}),
        Written("1", {}),
        Written(1, []),
        Written(1, {}),
    ],
    ids=range(9),
)
def test_other_files_are_refused(thing):
    with pytest.raises(ValueError, match="damaged"):
        load(thing)


def test_a_foreign_pickle_is_named_and_not_run(results, tmp_path, monkeypatch):
    path, made = tmp_path / "other.pickle", []
    path.write_bytes(pickle.dumps([results, collections.Counter()]))
    monkeypatch.setattr(collections, "Counter", made.append)
    with pytest.raises(
        ValueError, match=r"other\.pickle.*asks for collections\.Counter"
    ):
        sfvar.load(path)
    assert not made


def test_a_file_must_exist_and_be_binary(tmp_path):
    with pytest.raises(FileNotFoundError):
        sfvar.load(tmp_path / "absent")
    for wrong in (io.StringIO("x"), None):
        with pytest.raises(TypeError, match="'rb'"):
            sfvar.load(wrong)


def test_a_cut_or_altered_file_never_gives_other_numbers(results):
    content, rng, refusals = pickle.dumps(results, 4), np.random.default_rng(0), 0
    for at in rng.integers(len(content), size=150):
        with pytest.raises(ValueError, match="damaged"):
            load(content[:at])
        altered = bytearray(content)
        altered[at] ^= 1 << rng.integers(8)
        try:
            assert state_of(load(bytes(altered))) == state_of(results)
        except ValueError as error:
            assert "damaged" in str(error) or "Upgrade" in str(error)
            refusals += 1
    assert refusals > 140
