"""FRED's groups as lists of series, the heat map, and the plot of a distribution."""

import re
from dataclasses import replace
from functools import cache
from importlib import resources

import numpy as np
import pandas as pd
import pytest

import sfvar
from sfvar.base.display.cross_section import _deviations, _in_columns
from sfvar.data.frames import positions
from sfvar.data.fred_series import RATES
from sfvar.identification import Recursive
from tests.structural.samples import close, monetary, plain_var, small_var

pytestmark = pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.ModelWarning"
)
FRED = sfvar.datasets.load_fred_md()
CODES = FRED.structural_tcodes
PANEL = sfvar.transform(FRED.data, CODES).loc["1985":"2007"]
ORDERS = "Consumption, orders and inventories"
MD, QD = (
    pd.read_csv(resources.files("sfvar.datasets") / f"fred_{k}_series.csv", index_col=0)
    for k in ("md", "qd")
)


def model(**options):
    given = {"tcodes": CODES, "labels": FRED.descriptions, "missing": "drop-series"}
    return sfvar.FAVAR(PANEL, "FEDFUNDS", 2, **given | options)


@cache
def responses(levels=True):
    return model().fit(1).irf(6, "delta", levels=levels)


def members(group):
    return [name for name in responses().names if FRED.groups[name] == group]


@pytest.mark.parametrize("listed", [MD, QD])
def test_a_groups_name_finds_what_the_reader_puts_in_it(listed):
    names = list(listed.index)
    for group, own in listed.groupby("group"):
        assert [names[i] for i in positions(group, names, "series")] == list(own.index)


def test_a_group_stands_for_the_series_that_were_not_dropped():
    irf = responses()
    assert FRED.groups["ACOGNO"] == ORDERS and "ACOGNO" not in irf.names
    frame = irf.to_frame(series=["GS1", ORDERS], impulse="FEDFUNDS", horizons=0)
    assert list(frame.response) == ["GS1", *members(ORDERS)]
    rows = [irf.names.index(name) for name in members("Prices")]
    close(irf.aggregate("Prices").irfs[:, 0], irf.irfs[:, rows].mean(axis=1))
    slow = ["Output and income", "Labor market", ORDERS, "Prices"]
    close(model(slow=slow).fit(1).params, model(slow=FRED.slow).fit(1).params)


def test_a_series_wins_over_a_group_and_other_uses_are_explained():
    assert positions("Prices", ["CPIAUCSL", "PCEPI", "Prices"], "series") == [2]
    with pytest.raises(ValueError, match="Did you mean 'Prices'"):
        responses().summary("prices")
    with pytest.raises(ValueError, match="not there"):  # that is a group of FRED-QD
        responses().summary("Industrial production")
    with pytest.raises(ValueError, match="one series, not 20"):
        responses()["Prices"]
    with pytest.raises(ValueError, match="group 'Prices', but takes series one by one"):
        model().fit(1, Recursive(["Prices"]))


def test_fred_qds_series_have_titles(tmp_path):
    dates = pd.Index(["3/1/2000", "6/1/2000", "9/1/2000"], name="sasdate")
    data = pd.DataFrame(1.5, dates, ["GDPC1", "OILPRICEx", "INDPRO"])
    text = data.to_csv().replace("\n", "\ntransform,5,5,5\n", 1)
    (path := tmp_path / "qd.csv").write_text(text)
    titles = ["Real GDP", "Real oil price", "Industrial production"]
    assert list(sfvar.read_fred(path).descriptions) == titles
    assert QD.description.str.len().between(2, 35).all()
    rates = [name for name in RATES if name in MD.index and name in QD.index]
    assert QD.description[rates].equals(MD.description[rates])


def cells(figure):
    """Give each labelled row of a heat map: its values, and which are not faded."""
    values, clear = {}, {}
    for ax in figure.axes:
        (image,) = ax.images
        for y, label in zip(ax.get_yticks(), ax.get_yticklabels(), strict=True):
            name = label.get_text().removesuffix("*")
            values[name] = image.get_array()[int(y)].data
            clear[name] = image.get_alpha()[int(y)] == 1
    return pd.DataFrame(values), pd.DataFrame(clear)


def test_the_heat_map_has_every_series_in_its_group_and_in_standard_deviations():
    irf = responses()
    figure = irf.plot_heatmap(signif=0.1)
    (values, clear), titles = cells(figure), FRED.descriptions[irf.names]
    groups = FRED.groups[pd.Series(titles.index, titles)[values.columns]]
    assert len(groups) == len(irf.names)
    assert (groups != groups.shift()).sum() == groups.nunique()
    assert {t.get_text() for ax in figure.axes for t in ax.texts} >= set(groups)
    lower, upper = (end[..., -1] for end in irf.conf_int(0.1))
    assert np.array_equal(clear[titles], (lower > 0) | (upper < 0))
    data = FRED.data.loc["1985":"2007"]
    for name, level in (
        ("INDPRO", 100 * np.log(data.INDPRO)),
        ("HOUST", 100 * np.log(data.HOUST)),
        ("UNRATE", data.UNRATE),
        ("GS10", data.GS10),
    ):
        close(values[titles[name]], irf[name]["FEDFUNDS"] / level.diff(12).std(), 1e-7)


def test_the_heat_map_does_not_depend_on_a_series_scale_or_on_excluded_dates():
    x = monetary(80, 6)
    other = x.assign(x0=100 * x.x0 + 5)
    other.iloc[40:43] *= 50
    first, second = (
        sfvar.FAVAR(d, "y", 2, exclude=x.index[40:43]).fit(1).irf(2, "delta")
        for d in (x, other)
    )
    values = cells(first.plot_heatmap())[0]
    close(values, cells(second.plot_heatmap())[0], 1e-7)
    close(values, first.irfs[..., -1] / x.drop(x.index[40:43]).std().to_numpy())
    mean = first.aggregate({"m": ["x0", "x1"]})
    size = x.drop(x.index[40:43])[["x0", "x1"]].mean(axis=1).std()
    close(cells(mean.plot_heatmap())[0], mean.irfs[..., -1] / size)


def test_a_split_set_without_zero_is_clear_and_frames_are_scaled_by_their_peak():
    y, z = small_var(60)
    # The instrument moves b's innovation, and not that of a, which sizes the shock.
    other = plain_var(y).fit(1).shocks[["b"]].set_axis(["z"], axis=1)
    irf = (
        sfvar.ProxySVAR(y, other + 0.05 * z[["z1"]].to_numpy()[1:], "a")
        .fit(1)
        .irf(2, "ar")
    )
    clear = cells(irf.plot_heatmap())[1]
    assert "split" in set(irf.to_frame()["shape"])
    for name in irf.names:
        assert list(clear[name]) == [0 not in irf.conf_set(name, h) for h in range(3)]
    read = sfvar.ImpulseResponses.from_frame(irf.to_frame().iloc[:, :4])
    values, clear = cells(read.plot_heatmap())
    assert clear.all(axis=None) and (abs(values).max() == 1).all()
    with pytest.raises(ValueError, match="units='peak'"):
        read.plot_heatmap(units="sd")


def test_a_response_fixed_at_zero_is_faded():
    irf = plain_var(small_var()[0]).fit(1).irf(0, "delta")
    assert list(cells(irf.plot_heatmap(impulse="b"))[1].iloc[0][:2]) == [False, True]


@pytest.mark.parametrize("count", range(1, 14))
def test_any_number_of_columns_holds_each_series_once_under_its_heading(count):
    groups = {"a": [0], "b": list(range(1, 9)), "c": list(range(9, 13))}
    columns = _in_columns(groups, count)
    assert len(columns) == count
    assert [i for rows in columns for i in rows if isinstance(i, int)] == [*range(13)]
    for rows in columns:
        assert rows[1] in groups[re.sub(r" \(continued\)", "", rows[0])]


def test_a_distribution_has_each_series_the_median_and_the_mean():
    irf = responses()
    figure = irf.plot_distribution(["Prices", "Housing"])
    for ax, group in zip(figure.axes, ["Prices", "Housing"], strict=True):
        own = np.array([irf[name]["FEDFUNDS"] for name in members(group)])
        drawn = [line.get_ydata() for line in ax.lines[:-1]]
        close(drawn, [*own, np.median(own, axis=0), own.mean(axis=0)])
        assert (ax.get_title(), ax.get_ylabel()) == (group, "percent")
    assert "across 20 and 10 series" in figure.get_supxlabel()
    assert len(irf.plot_distribution(["INDPRO", "PAYEMS"]).axes) == 1
    with pytest.raises(ValueError, match="'Labor market' mixes units"):
        irf.plot_distribution("Labor market")
    with pytest.raises(ValueError, match="mixes units"):
        irf.plot_heatmap(units="own")


def test_every_view_says_which_of_its_series_are_contradicted(tmp_path):
    irf, other = (plain_var(small_var()[0]).fit(1).irf(1, "delta") for _ in range(2))
    irf._labels = replace(irf._labels, contradicted=(1,))
    said = "contradict the responses of b."

    def footnote(figure):
        return " ".join(figure.get_supxlabel().split())

    assert said in footnote(irf.plot(impulse=0))
    assert said in footnote(irf.plot_distribution())
    assert said in footnote(irf.aggregate({"m": ["b", "c"]}).plot(impulse=0))
    assert "contradict" not in str(irf.aggregate({"m": "a", "n": "c"}).summary())
    overlay = sfvar.plot_irfs({"A": other, "B": irf}, impulse=0, response="b")
    assert "contradict some responses (B)." in footnote(overlay)
    labels = irf.plot_heatmap().axes[0].get_yticklabels()
    assert [label.get_text() for label in labels] == ["a", "b*", "c"]
    assert "responses of 'b'" in irf.export(tmp_path)[-1].read_text()


def test_a_missing_second_difference_does_not_inflate_the_scale():
    panel = sfvar.transform(FRED.data, FRED.tcodes).loc["1960":"2007", "CPIAUCSL":]
    panel = panel.dropna(axis="columns")
    holed, at = panel.copy(), panel["CPIAUCSL"].argmax()
    holed.iloc[at, 0] = np.nan
    res = sfvar.SFM(holed, 2, tcodes=FRED.tcodes, missing="em").fit(1)
    found = _deviations(res.irf(1, levels=True), False)[0][0]
    annual = 100 * np.log(FRED.data["CPIAUCSL"]).loc["1960":"2007"].diff(12)
    spells = annual.iloc[:at], annual.iloc[at + 13 :]
    close(found, pd.concat([each - each.mean() for each in spells]).std())


def test_a_list_of_series_is_one_group():
    irf, pair = responses(), ["INDPRO", "PAYEMS"]
    summed = irf.aggregate(pair, {"INDPRO": 0.25, "PAYEMS": 0.75})
    assert summed.names == ["Sum"] and irf.aggregate(pair).names == ["Mean"]
    close(summed["Sum"], 0.25 * irf["INDPRO"] + 0.75 * irf["PAYEMS"])
