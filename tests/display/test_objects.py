"""Every public object prints and shows as HTML; summaries use labels."""

import inspect
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import sfvar
from sfvar.base.display.labels import period_name
from sfvar.base.draws import DrawSource
from tests.contract.cases import ODD_NAMES, factor_panel
from tests.contract.reading import csv_cells, html_cells, needs_latex, typeset
from tests.display.gallery import build, labelled

pytestmark = pytest.mark.interface

# Warnings, a prior and a bundle of data are none of these.
SHOWN = [
    cls
    for cls in map(vars(sfvar).get, sfvar.__all__)
    if inspect.isclass(cls)
    and not issubclass(cls, Warning | sfvar.Minnesota | sfvar.FredData)
]


@pytest.fixture(scope="module")
def things():
    return build()[0]


@pytest.mark.parametrize("cls", SHOWN, ids=lambda cls: cls.__name__)
def test_it_shows_without_markup_from_names_and_without_draws(cls, things, monkeypatch):
    monkeypatch.setattr(DrawSource, "draws", property(lambda self: pytest.fail("drew")))
    found = [thing for thing in things if isinstance(thing, cls)]
    assert found, "add one to the gallery"
    for thing in found:
        text, page = repr(thing), ElementTree.fromstring(thing._repr_html_())
        assert " at 0x" not in text and len(text.split()) > 3
        tags = {node.tag for node in page.iter()}
        assert tags <= {"div", "p", "strong", "table", "caption", "tr", "th", "td"}
        assert len("".join(page.itertext()).split()) > 3


def test_a_model_and_its_fit_say_what_they_are_also_without_the_data():
    model = labelled(sfvar.SFMIV, normalize="rate")
    assert repr(model) == (
        "<SFMIV: series 8; sample 1960-01 to 1971-12; rows 144; latent factors 3; "
        "normalised on 'rate'; instruments 'z1', 'z2', 'z3'>"
    )
    res = model.fit(2)
    before = repr(res), res._repr_html_()
    assert "ProxyResults of SFMIV" in before[0] and "lags 2" in before[0]
    res.remove_data()
    assert (repr(res), res._repr_html_()) == before


def test_responses_show_their_estimates():
    irf = labelled().fit(1).irf(4)
    assert f"{irf.irfs[4, 2, -1]:.4f}" in irf._repr_html_()


def test_the_responses_of_a_set_say_that_they_are_one_models(things):
    shown = next(thing for thing in things if type(thing) is sfvar.SetResponses)
    assert "one model of the set" in shown._repr_html_()


def test_a_favars_summary_opens_with_responses_in_levels_under_labels():
    fred = sfvar.datasets.load_fred_md()
    codes = {**fred.tcodes, "FEDFUNDS": 1}
    x = sfvar.transform(fred.data, codes).loc["1993":"2007"]
    options = {"slow": fred.slow, "tcodes": codes, "labels": fred.descriptions}
    res = sfvar.FAVAR(x, "FEDFUNDS", 3, **options).fit(2)
    text, table = str(res.summary()), res.summary2().tables[4]
    assert "Federal funds rate shock" in text
    assert max(map(len, text.splitlines())) <= 80
    irf = res.irf(48, levels=True)
    for row, name in enumerate(["FEDFUNDS", "INDPRO", "CPIAUCSL", "UNRATE"]):
        assert table.index[row] == name and f"\n{fred.descriptions[name]}" in text
        expected = irf[name]["FEDFUNDS"][[0, 12, 24, 48]]
        np.testing.assert_allclose(
            table.iloc[row, 1:5].astype(float), expected, 0, 5e-4
        )
    assert list(table["unit"][:4]) == ["pp", "%", "%", "pp"]


def test_small_responses_in_unknown_units_are_multiplied_and_marked():
    x = factor_panel(6).x
    res = sfvar.FAVAR(x.assign(s3=x.s3 / 1e5), "rate", 2).fit(1)
    row = res.summary2().tables[4].loc["s3"]
    size = float(row["unit"].removeprefix("× "))
    assert abs(row["impact"]) >= 0.05
    assert abs(row["impact"] - size * res.irf(0)["s3"]["rate"][0]) < 5e-4


def labelled_tables():
    res, proxy = labelled().fit(1), labelled(sfvar.SFMIV, normalize="rate").fit(1)
    shown = [res, proxy, proxy.irf(2), proxy.compare_instruments(2), res.fevd(2)]
    shown += [res.forecast(2), res.historical_decomposition(), res.loading_breaks()]
    shown += [res.counterfactual("rate"), labelled(sfvar.FactorModel).fit()]
    shown += [labelled(cls).fit(1) for cls in (sfvar.SFM, sfvar.LocalProjections)]
    return [each.summary() for each in shown]


def test_every_summary_uses_the_labels_and_keeps_them_text():
    for table in labelled_tables():
        cells = html_cells(table)
        assert cells == csv_cells(table)
        assert any(cell.startswith(ODD_NAMES[0]) for cell in cells), table.title
        assert "output" not in cells


@pytest.mark.slow
@needs_latex
def test_labelled_summaries_compile(tmp_path):
    bodies = [table.as_latex() for table in labelled_tables()]
    assert typeset(bodies, tmp_path).count(ODD_NAMES[0]) >= len(bodies)


def test_series_with_one_label_are_told_apart():
    x = factor_panel(6).x
    res = sfvar.FAVAR(x, "rate", 2, labels={"s3": "PPI", "s4": "PPI"}).fit(1)
    text = res.summary().as_text()
    assert "\nPPI (s3) " in text and "\nPPI (s4) " in text


@pytest.mark.parametrize(
    ("freq", "name"),
    [("QS", "quarters"), ("MS", "months"), ("B", "days"), ("5D", "periods")],
)
def test_horizons_are_named_after_the_frequency(freq, name):
    assert period_name(pd.date_range("2001-01-01", periods=30, freq=freq)) == name
    assert period_name(pd.RangeIndex(30)) == "periods"
