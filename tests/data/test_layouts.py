"""Publishers' layouts, with invented figures."""

import contextlib
import io
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sfvar
from sfvar import DataWarning
from tests.data.samples import assert_same, read, workbook

pytestmark = pytest.mark.filterwarnings("error::sfvar.DataWarning")

FILES = Path(__file__).with_name("layouts")
MONTHS = [f"{d:%b}" for d in pd.date_range("2019", periods=12, freq="MS")]


@contextlib.contextmanager
def says(pattern):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    text = "\n".join(str(w.message) for w in caught if w.category is DataWarning)
    assert re.search(pattern, text) if pattern else not text, text


def frame(start, freq, **series):
    size = len(next(iter(series.values())))
    return pd.DataFrame(series, pd.date_range(start, periods=size, freq=freq))


def lines(*rows):
    return "\n".join(rows) + "\n"


@pytest.mark.parametrize(
    ("name", "shape", "start", "first", "warning"),
    [
        ("long_by_country.csv", (4, 2), "2019", [100.5, 101], "long.*'AAA', 'BBB'"),
        ("years_along_top.csv", (6, 3), "2015", [100, 101.5], "transposed.*'Aland'"),
        ("year_by_month.xlsx", (36, 1), "2018", [100, 100.2], "year-by-period"),
        ("stacked_frequencies.csv", (24, 4), "2019", [103, 103.3], "frequency='Q'"),
        ("metadata_rows.csv", (3, 1), "2020", [1.4, 1.2, 0.7], "Collection"),
        ("time_stamp_column.csv", (3, 1), "2020", [1.1, 1.2, 1.3], "OBS_VALUE"),
        ("year_repeated.csv", (5, 2), "2018-12-31", [60.1, 61.4], ""),
        ("decimal_year_repeated.csv", (12, 1), "2000", [102.5, 104.5], ""),
        ("note_beside.xlsx", (4, 2), "1990", [0.1, -0.2], "Revised last spring"),
        ("means_below.xlsx", (8, 2), "2018", [1.75, 2], "Full sample mean"),
        ("stacked_header.xlsx", (12, 4), "2000", [101], "'Real Total Return Price'"),
        ("filler_code.xlsx", (10, 2), "1989", [8.1], "na_values=123456789"),
        ("months_as_hours.xls", (36, 1), "1959", [0.5, 1.5], ""),
        ("epoch_1904.xlsx", (36, 1), "1990", [], ""),
    ],
)
def test_saved_files(name, shape, start, first, warning):
    with says(warning):
        data = sfvar.read_table(FILES / name)
    assert data.shape == shape and data.index[0] == pd.Timestamp(start)
    assert data.iloc[: len(first), 0].tolist() == first
    assert data.index.freq is not None and data.index.name == "date"


def test_months_taken_for_hours_follow_a_date_format():
    data = sfvar.read_table(FILES / "months_as_hours.xls", date_format="%Y:%m")
    assert data.index[-1] == pd.Timestamp("1961-12")


def test_the_date_written_another_way_is_left_out_whichever_is_chosen():
    data = sfvar.read_table(FILES / "year_repeated.csv", date="TIME PERIOD")
    assert list(data) == ["Debt (AA)", "Debt (BB)"]
    data = sfvar.read_table(FILES / "decimal_year_repeated.csv", date="Fraction")
    assert list(data) == ["P"] and data.index[-1] == pd.Timestamp("2000-12")
    near = lines("date,t,x", "2019-01,201901,2019.5", "2019-02,201902,2018.5")
    assert list(read(near)) == ["x"]


def test_a_lower_frequency_among_months_is_not_lost_silently():
    data = sfvar.read_table(FILES / "quarterly_in_monthly.csv")
    with says("No value is left of 'gdp'.*dropna"):
        sfvar.transform(data, 5)
    with says("No value is left of 'gdp'.*'last'"):
        sfvar.to_quarterly(data)
    assert sfvar.transform(data["gdp"].dropna(), 2).tolist()[1:] == [3, 3, 3]
    quarters = sfvar.to_quarterly(sfvar.transform(data, 1), how={"gdp": "last"})
    assert quarters["gdp"].tolist() == [503, 506, 509, 512]


def stacked(header, row, dates=("2019-Q1", "2019-Q2", "2019-Q3")):
    """Write AA = 1.5, 2.5, 3.5 and BB = 4.5, 5.5, 6.5 as a long table."""
    return lines(
        header,
        *(
            row.format(k=k, n=111 + j, d=d, v=1.5 + 3 * j + i, f="AE"[i == 2])
            for j, k in enumerate(["AA", "BB"])
            for i, d in enumerate(dates)
        ),
    )


VALUES = {"AA": [1.5, 2.5, 3.5], "BB": [4.5, 5.5, 6.5]}
Q, M, Y = (frame("2019", freq, **VALUES) for freq in ("QS", "MS", "YS"))
YEARS = (2019, 2020, 2021)
LONG = {
    "OECD": (
        stacked(
            "LOCATION,Country,TIME,Time,PowerCode Code,Value,Flag Codes,Flags",
            "{k},{k}land,{d},{d},0,{v},{f},",
        ),
        Q,
    ),
    "SDMX with labels": (
        stacked(
            "STRUCTURE,REF_AREA,Reference area,TIME_PERIOD,Time period,OBS_VALUE,"
            "Observation value,OBS_STATUS,UNIT_MULT,DECIMALS",
            "DATAFLOW,{k},{k}land,{d},,{v},,{f},6,1",
        ),
        Q,
    ),
    "Eurostat": (
        stacked(
            "DATAFLOW,LAST UPDATE,freq,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG",
            "ESTAT:X(1.0),15/03/21 23:00:00,A,{k},{d},{v},{f}",
            YEARS,
        ),
        Y,
    ),
    "BIS": (
        stacked(
            "FREQ:Frequency,REF_AREA:Reference area,TIME_PERIOD:Time period or range,"
            "OBS_VALUE:Observation Value,OBS_STATUS:Observation Status",
            "Q: Quarterly,{k},{d},{v},{f}",
        ),
        Q,
    ),
    "BLS": (
        stacked(
            "series_id  \tyear\tperiod\t  value\tfootnote_codes",
            "{k}  \t2019\t{d}\t  {v}\t",
            ("M01", "M02", "M03"),
        )
        + "AA\t2019\tM13\t9\t\n",
        M,
    ),
    "Statistics Canada": (
        stacked(
            "REF_DATE,GEO,UOM_ID,VECTOR,COORDINATE,VALUE,STATUS,DECIMALS",
            "{d},{k},17,v{n},{n}.1,{v},,1",
            ("2019-01", "2019-02", "2019-03"),
        ),
        M,
    ),
    "FRED": (
        stacked(
            "realtime_start,realtime_end,date,value,id",
            "2024-01-05,2024-01-05,{d},{v},{k}",
            ("2019-01-01", "2019-02-01", "2019-03-01"),
        ),
        M,
    ),
    "a footnote": (
        stacked("geo,saved,time,value", "{k},2021-03-15,{d},{v}") + "Source: AA\n",
        Q,
    ),
    "country and year": (stacked("id,iso,year,gdp", "{n},{k},{d},{v}", YEARS), Y),
    "R's row numbers": (stacked('"",id,t,x', "{n}{d},{k},2019Q{d},{v}", "123"), Q),
    "semicolons": (stacked("Land;Zeit;Wert", "{k};{d};{v}").replace(".", ","), Q),
    "by date, latest first": (
        Q.stack()
        .sort_index(level=0, ascending=False, sort_remaining=False)
        .rename_axis(["date", "name"])
        .rename("x")
        .to_csv(),
        Q,
    ),
    "with years": (
        stacked("geo,freq,time,value", "{k},Q,{d},{v}") + "AA,A,2019,9\nCC,A,2019,9\n",
        Q,
    ),
}
ALONG = {
    "pandas": (M.T.to_csv(), M),
    "World Bank DataBank": (
        lines(
            "Series Name,Country Name,Code,2019 [YR2019],2020 [YR2020],2021 [YR2021]",
            "GDP,AA,A1,1.5,2.5,3.5",
            "GDP,BB,B1,4.5,5.5,6.5",
            ",,,,,",
            "Last Updated: 01/15/2022,,,,,",
        ),
        Y,
    ),
    "IMF": (
        lines(
            "WEO Country Code\tISO\tUnits\t2019\t2020\t2021\tEstimates Start After",
            "111\tAA\tPercent\t1.5\t2.5\t3.5\t2020",
            "112\tBB\tPercent\t4.5\t5.5\t6.5\t2019",
            "",
            "Outlook Database, April 2022",
        ),
        Y,
    ),
    "Eurostat": (
        lines(
            "freq,unit,geo\\TIME_PERIOD\t2019-01 \t2019-02 \t2019-03 \t2019-04 ",
            "M,PC,AA\t1.5 \t2.5 b\t3.5 ep\t: ",
            "M,PC,BB\t4.5 \t5.5 \t6.5 \t: @C",
        ),
        M.reindex(pd.date_range("2019", periods=4, freq="MS")),
    ),
    "Eurostat, latest first": (
        lines(
            "unit,geo\\time\t2019Q3 \t2019Q2 \t2019Q1",
            "PC,AA\t3.5 p\t2.5 \t1.5",
            "PC,BB\t6.5 \t5.5 \t4.5",
        ),
        Q,
    ),
    "Eurostat's workbook": (
        workbook(
            a=[
                ["Last updated:", "15/03/2022 23:00"],
                ["TIME", "2019", None, "2020", None, "2021", None],
                ["GEO (Labels)"],
                ["AA", 1.5, None, 2.5, "b", 3.5, "p"],
                ["BB", 4.5, None, 5.5, None, 6.5, None],
                [],
                ["Special value"],
                [":", "not available"],
            ]
        ),
        Y,
    ),
    "BIS": (
        lines(
            "REF_AREA,Reference area,DECIMALS,2019,2019-Q1,2019-Q2,2019-Q3",
            "AA,Aland,1,9,1.5,2.5,3.5",
            "BB,Bland,2,9,4.5,5.5,6.5",
        ),
        Q,
    ),
    "years over quarters": (
        lines("Line,,2019,,", "Line,,Q1,Q2,Q3", "1,AA,1.5,2.5,3.5", "2,BB,4.5,5.5,6.5"),
        Q,
    ),
    "a second table": (
        lines(",2019,2020,2021", "AA,1.5,2.5,3.5", "BB,4.5,5.5,6.5", "")
        + lines(",2009,2010,2011", "CC,1,2,3"),
        Y,
    ),
}


def by_month(header, extra="", sep=","):
    """Write 0.5, 1.5, ... for fifteen months from 2019."""
    values = [str(k + 0.5) for k in range(15)] + [""] * 9
    return lines(
        sep.join(["Year", *header]),
        sep.join(["2019", *values[:12]]) + extra,
        sep.join(["2020", *values[12:]]) + extra,
    )


RUN = frame("2019", "MS", value=np.arange(15) + 0.5)
GERMAN = ["Jan", "Feb", "Mär", "Apr", "Mai", "Jun", "Jul", "Aug", "Sep", "Okt", "Nov"]
FOLDED = {
    "with averages": (by_month([*MONTHS, "Annual", "HALF1"], ",9,9"), RUN),
    "with quarters": (by_month([*MONTHS, "Q1", "Q2", "Q3", "Q4"], ",9,9,9,9"), RUN),
    "numbered": (by_month([f"M{m:02}" for m in range(1, 13)]), RUN),
    "German": (by_month([*GERMAN, "Dez"], sep=";").replace(".", ","), RUN),
    "months down the side": (
        pd.read_csv(io.StringIO(by_month(MONTHS)), index_col=0).T.to_csv(),
        RUN,
    ),
    "quarters of two series": (
        lines(
            "Series ID,Year,Qtr1,Qtr2,Qtr3,Qtr4",
            "AA,2019,1.5,2.5,3.5,",
            "BB,2019,4.5,5.5,6.5,",
        ),
        Q,
    ),
}
KINDS = {"long": LONG, "transposed": ALONG, "year-by-period": FOLDED}


@pytest.mark.parametrize(
    ("layout", "name"), [(kind, name) for kind in KINDS for name in KINDS[kind]]
)
def test_layouts_are_reshaped_aloud(layout, name):
    content, expected = KINDS[layout][name]
    with says(f"layout='{layout}'"):
        assert_same(read(content), expected)
    with says(r"\A(?![\s\S]*layout=)"):
        assert_same(read(content, layout=layout), expected)


PLAIN = stacked("geo,time,value", "{k},{d},{v}")
AROUND = {
    "Bundesbank": (
        lines(
            '"";AA;AA_FLAGS;BB;BB_FLAGS',
            '"";Zins;;Preis;',
            "Einheit;% p.a.;;Index;",
            "Dezimalstellen;1;;1;",
            "Stand vom;05.01.2020 10:00:00 Uhr;;05.01.2020 10:00:00 Uhr;",
            "2019-01;1,5;;4,5;",
            "2019-02;2,5;;5,5;",
            "2019-03;3,5;;6,5;Vorläufiger Wert",
            '"";Bemerkung: neu berechnet;;;',
        ),
        M,
    ),
    "ECB": (
        lines(
            "Data Source in SDW: null",
            ",AA,,BB,",
            ",Prices,,Wages,",
            "Period\\Unit:,[Percent],,[Percent],",
            ",,obs. status,,obs. status",
            *(f"2019Q{q},{q}.5,Normal (A),{q + 3}.5,Normal (A)" for q in (3, 2, 1)),
        ),
        Q,
    ),
    "ONS": (
        lines(
            "Title,AA,BB",
            "CDID,A1,B1",
            "Release date,19-03-2021,19-03-2021",
            "Important notes,,",
            *(f"{year},9,9" for year in range(1990, 2020)),
            *(f"2019 Q{q},{q}.5,{q + 3}.5" for q in (1, 2, 3)),
        ),
        Q,
    ),
    "a second table": (M.to_csv() + "\nGrowth\n" + (2 * M).to_csv(), M),
    "years below": (M.to_csv() + lines("", "Year,A,B", "2019,9,9", "2020,9,9"), M),
    "another table above": (
        (2 * M[:2]).to_csv() + "\n" + M.to_csv(index_label="date"),
        M,
    ),
    "a mean right below": (M.to_csv() + "Mean 2019,2.5,5.5\n2019-2020,1,1\n", M),
    "annual factors below": (
        lines(",AA,BB", "201901,1.5,4.5", "201902,2.5,5.5", "201903,3.5,6.5", "")
        + lines("Annual", ",AA,BB", "2019,9,9"),
        M,
    ),
    "a note beside": (M.to_csv().replace("5.5", "5.5,revised"), M),
    "sums beside": (
        workbook(
            a=[
                ["date", "AA", "BB"],
                [2019, 1.5, 4.5, None, "sum", 7.5],
                [2020, 2.5, 5.5],
                [2021, 3.5, 6.5],
            ]
        ),
        Y,
    ),
    "a time stamp": (M.assign(saved="2021-03-15 11:00").to_csv(), M),
    "groups": (
        lines(",US,,UK,", "date,a,b,a,b", "2019-01,1,2,3,4", "2019-02,5,6,7,8"),
        frame("2019", "MS", **{"US a": [1, 5], "US b": [2, 6]}).assign(
            **{"UK a": [3, 7], "UK b": [4, 8]}
        ),
    ),
}


@pytest.mark.parametrize("name", AROUND)
def test_what_surrounds_a_table_is_left_out_aloud(name):
    content, expected = AROUND[name]
    with says("Left out|joined"):
        assert_same(read(content), expected)


def test_keywords_choose_series_measures_and_frequencies():
    two = stacked("iso,name,year,gdp,cpi", "{k},{k}land,{d},{v},-{v}", YEARS)
    assert list(read(two, layout="long")) == ["AA gdp", "AA cpi", "BB gdp", "BB cpi"]
    assert_same(read(two, by="iso", columns="cpi"), -Y)
    assert read(two, by="NAME", columns="bbland gdp").iloc[0].to_dict() == {
        "bbland gdp": 4.5
    }
    assert read(PLAIN, layout="wide", columns="value", skip_rows=[5, 6, 7]).size == 3
    years = read(LONG["with years"][0], layout="long", frequency="Y")
    assert years.to_dict("list") == {"AA": [9], "CC": [9]}
    with says("no date"):
        ons = sfvar.read_table(FILES / "stacked_frequencies.csv", frequency="Q")
    assert ons.shape == (8, 4) and ons.iloc[0, 0] == 100.6
    path = FILES / "years_along_top.csv"
    codes = sfvar.read_table(path, layout="transposed", by="Country Code")
    assert list(codes) == ["AAA", "BBB", "CCC"]
    assert list(sfvar.read_table(FILES / "stacked_header.xlsx", columns="P")) == ["P"]
    numbered = by_month(map(str, range(1, 13)))
    with says("1 to 12.*layout='year-by-period'"):
        assert read(numbered).shape == (2, 12)
    assert_same(read(numbered, layout="year-by-period"), RUN)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (PLAIN + "BB,2019-Q3,7\n", {}, "Row 8 repeats 2019-07-01 for 'BB'.*by="),
        (PLAIN.replace("5.5", "5.5 p"), {}, "'5.5 p' in row 6"),
        (stacked("geo,time,value,base", "{k},{d},{v},{f}"), {}, "'base' may name"),
        (stacked("id,time,gdp", "{n},{d},{v}"), {}, "Row 5 repeats.*by=, from 'id'"),
        (lines("geo,time,OBS_VALUE", "AA,2019,1", "BB,2020,2"), {}, "'geo' may name"),
        (stacked("status,time,value", "{k},{d},{v}"), {}, "by=, from 'status'"),
        (stacked("release,time,value", "2{n}-01-05,{d},{v}"), {}, "from 'release'"),
        (M.to_csv() + "\n2019-O4-01,1,2\n", {}, "Row 6 holds numbers"),
        (PLAIN, {"by": "land"}, "by='land' is not among"),
        (PLAIN, {"by": "geo", "layout": "wide"}, "Drop one"),
        (PLAIN, {"layout": "tall"}, "layout"),
        (PLAIN, {"frequency": "M"}, "all quarterly"),
        (LONG["with years"][0], {"frequency": "M"}, "no monthly.*frequency='Q'"),
        (PLAIN, {"layout": "transposed"}, "No row of dates.*header_row="),
        (PLAIN, {"layout": "year-by-period"}, "column of years"),
        (Y.T.to_csv() + "AA,1,2,3\n", {}, "row 4 repeats the label 'AA'"),
        (Y.T.to_csv().replace("5.5", "x5"), {}, "'BB' has 'x5' in row 3"),
        (Y.T.to_csv().replace("5.5", "5,5"), {}, "Column 5 holds numbers"),
        (",2019,2O20,2021,2022\nAA,1,2,3,4\n", {}, "'2O20' above it"),
        (by_month(MONTHS[9:] + MONTHS[:9]), {}, "one calendar year"),
        (by_month(MONTHS).replace("3.5", "x", 1), {}, "'x' in row 2"),
        (by_month(MONTHS).replace("2020", "2019"), {}, "repeat"),
        (M.to_csv().replace("2019-02", "break\n2019-02"), {}, "'break' in row 3"),
        ("date,x,note\n2019-01,1,5,ok\n2019-02,2,5,ok\n", {}, "Column 4 has no name"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_doubts_are_refused(content, options, message):
    with pytest.raises(ValueError, match=message), says("|"):
        read(content, **options)


@pytest.mark.parametrize(
    "content",
    [
        lines("year,M1,M2,M3", "2019,1,2,3", "2020,4,5,6"),
        lines("year,Q1,Q2,Q3,Q4,Q5", "2019,1,2,3,4,5", "2020,4,5,6,7,8"),
        lines("date,2020-01-01,2020-02-01", "2019-01,1,2", "2019-02,3,4"),
        lines(",2019,2020,2021", "2019-01,1,2,3", "2019-02,3,4,5"),
        lines("t,a,b,c", "2019,2001,2002,2003", "2020,2002,2003,2004"),
        lines("date,value,growth", "2019-01,1,2", "2019-02,3,4"),
    ],
)
def test_wide_tables_that_resemble_other_layouts_stay_as_they_are(content):
    plain = pd.read_csv(io.StringIO(content), index_col=0)
    assert read(content).to_dict("list") == plain.to_dict("list")


def test_a_column_of_periods_joins_the_years():
    rows = [f"2019,{name},{k + 0.5}" for k, name in enumerate([*GERMAN, "Dez"])]
    with says("'Monat' was read as the period"):
        assert_same(read(lines("year,Monat,value", *rows)), RUN[:12])
    rows = [f"{year},Q{q},{q}" for year in YEARS for q in (1, 2, 3, 4)]
    assert read(lines("year,part,x", *rows), layout="long").shape == (12, 1)
    assert read(lines("year,part,x", *rows), by="part").shape == (3, 4)


def test_events_that_share_a_day_stay_in_their_rows():
    days = ["01-03", "01-31", "03-20", "04-18", "04-18"]
    rows = [f"2001-{day},{'ab'[i % 2]},{i}" for i, day in enumerate(days)]
    data = read(lines("date,kind,surprise", *rows), columns="surprise")
    assert data["surprise"].tolist() == [0, 1, 2, 3, 4]


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from("MQY"))
def test_any_ragged_panel_comes_back_from_long_and_transposed_files(seed, freq):
    rng = np.random.default_rng(seed)
    index = pd.period_range("1998", periods=12, freq=freq, name="time")
    panel = pd.DataFrame(rng.normal(size=(12, 3)), index, ["a", "b", "c"])
    panel.iloc[rng.integers(12, size=4), rng.integers(3)] = np.nan
    rows = panel.melt(ignore_index=False).dropna().sample(frac=1, random_state=seed)
    for content in (rows.to_csv(), panel.T.to_csv()):
        with says("layout="):
            assert_same(read(content)[["a", "b", "c"]], panel.to_timestamp())


@pytest.mark.parametrize("name", ["surprise", "value"])
@pytest.mark.parametrize(
    "days",
    [
        ["01-03", "01-31", "03-20", "04-18", "06-27", "08-21", "10-02"],
        ["01-03", "01-31", "03-21", "04-18", "06-27", "08-22", "10-03"],  # Wednesdays
        [f"{month:02}-01" for month in range(1, 8)],
    ],
)
def test_events_of_two_types_are_not_two_series(days, name):
    events = [(day, "a") for day in days] + [(days[k], "b") for k in (0, 2, 5)]
    rows = [f"2001-{day},{kind},{i}" for i, (day, kind) in enumerate(sorted(events))]
    content = lines(f"date,type,{name}", *rows)
    with says("kept as they are.*by="):
        assert read(content)[name].tolist() == list(range(10))
    assert read(content, by="type").count().to_dict() == {"a": 7, "b": 3}


def test_series_on_uneven_dates_or_with_a_late_start_are_still_long():
    days = stacked("id,t,x", "{k},{d},{v}", ("2001-01-03", "2001-01-31", "2001-03-20"))
    late = frame("2019", "MS", a=np.arange(6.0), b=[np.nan] * 3 + [1, 2, 3])
    with says("is long"):
        assert read(days).to_dict("list") == VALUES
        assert_same(read(late.stack().dropna().to_csv(header=["x"])), late)


@pytest.mark.parametrize("gap", [":", ": "])
def test_headings_of_a_code_and_a_label(gap):
    header = "REF_AREA|Area,TIME_PERIOD|Time,OBS_VALUE|Amount,OBS_STATUS|Kind"
    content = stacked(header.replace("|", gap), "{k},{d},{v},{f}", YEARS)
    with says("is long"):
        assert_same(read(content), Y)


def test_value_labels_of_a_stata_file_name_series_and_leave_values_alone():
    rows = (
        Q.rename_axis("date").melt(ignore_index=False).astype({"variable": "category"})
    )
    rows.to_stata(file := io.BytesIO(), convert_dates={"date": "tq"})
    assert_same(read(file.getvalue(), by="variable"), Q)
    assert read(file.getvalue(), layout="wide", skip_rows=[2, 3, 5, 6]).to_dict(
        "list"
    ) == {"variable": [0, 1], "value": [1.5, 4.5]}


@pytest.mark.parametrize(
    "values", ["2001,2002,,", ",2001,2002,", ",,2002,2001", "2001,2002,2003,2004"]
)
@pytest.mark.parametrize("above", ["1,2,3,4", ",,,"])
def test_values_that_look_like_years_do_not_start_a_second_table(above, values):
    rows = ["AA,Pop,1,2,3,4", f"BB,Pop,{above}", f"CC,Pop,{values}", "DD,Pop,5,6,7,8"]
    with says("transposed to 4 series"):
        data = read(lines("Country,Indicator,2000,2001,2002,2003", *rows))
    assert data["DD"].tolist() == [5, 6, 7, 8]
    assert data["CC"].dropna().tolist() == [int(v) for v in values.split(",") if v]


@pytest.mark.parametrize(
    "second",
    [["Growth,2009,2010,2011"], ["", "Growth,2009,2010,"], ["Growth", "G,2009,2010,"]],
)
def test_a_second_table_may_have_a_label_beside_its_years(second):
    content = Y.T.to_csv() + lines(*second, "CC,1,2,3")
    with says("second table"):
        assert_same(read(content), Y)


@pytest.mark.parametrize(
    "content",
    [
        lines("date,value", "2019-01,-", "2019-02,.....", "2019-03,1.5", "2019-04,–"),
        lines(",2019-01,2019-02,2019-03,2019-04", "value,-,.....,1.5,–"),
        lines("id,t,value", "value,2019-01,-", "value,2019-02,.....")
        + lines("value,2019-03,1.5", "value,2019-04,–"),
    ],
)
def test_a_dash_may_be_zero_and_dots_are_missing(content):
    missing = frame("2019", "MS", value=[np.nan, np.nan, 1.5, np.nan])
    zero = frame("2019", "MS", value=[0, np.nan, 1.5, 0])
    with says("dash.*'value'.*zero_values='-'.*na_values='-'"):
        assert_same(read(content), missing)
    with says(r"\A(?![\s\S]*dash)"):
        assert_same(read(content, zero_values="-"), zero)
        assert_same(read(content, na_values="-"), missing)


def test_zeros_at_the_ends_of_a_table_of_years_are_kept():
    content = lines("Year,Q1,Q2,Q3,Q4", "2019,-,1,2,3", "2020,4,-,,")
    data = read(content, layout="year-by-period", zero_values="-")
    assert_same(data, frame("2019", "QS", value=[0, 1, 2, 3, 4, 0]))
