"""Headers that would put values on the wrong dates."""

import calendar
import io

import numpy as np
import pytest

import sfvar

pytestmark = pytest.mark.filterwarnings("ignore::sfvar.DataWarning")


def read(text, **options):
    return sfvar.read_table(io.BytesIO(text.encode()), **options)


@pytest.mark.parametrize("layout", [None, "year-by-period"])
@pytest.mark.parametrize("sep", " ,")
def test_years_without_a_heading_do_not_shift_the_months(sep, layout):
    rows = [calendar.month_abbr[1:]]
    rows += [
        [str(y), *(f"{y - 2000}.{m:02}" for m in range(1, 13))]
        for y in (2018, 2019, 2020)
    ]
    frame = read("\n".join(map(sep.join, rows)), layout=layout)
    assert frame.shape == (36, 1)
    np.testing.assert_allclose(
        frame.iloc[:, 0], frame.index.year - 2000 + frame.index.month / 100
    )


def test_quarters_named_by_their_months():
    frame = read("Year,Jan-Mar,Apr-Jun,Jul-Sep,Oct-Dec\n2019,1,2,3,4\n2020,1,2,3,4\n")
    assert frame.iloc[:, 0].tolist() == frame.index.quarter.tolist() == [1, 2, 3, 4] * 2


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (
            ",2019,2019,2019,2019,2020,2020\n,Q3,Q4,Q1,Q2,Q3,Q4\nGDP,1,2,3,4,5,6\n",
            {},
            "neither rise nor fall",
        ),
        (
            "Year,Apr-Jun,Jul-Sep,Oct-Dec,Jan-Mar\n2019,1,2,3,4\n2020,1,2,3,4\n",
            {"layout": "year-by-period"},
            "one calendar year",
        ),
        ("series,2001-02,2002-03,2003-04\nGDP,1,2,3\n", {}, "fiscal years"),
        ("year,GDP\n2001-02,1\n2002-03,2\n2003-04,3\n", {}, "fiscal years"),
    ],
)
def test_fiscal_years_are_refused(text, options, cause):
    with pytest.raises(ValueError, match=cause):
        read(text, **options)


@pytest.mark.parametrize("key", ["variable", "ticker"])
def test_series_on_different_days_are_not_spliced(key):
    rows = [f"A,2020-0{m}-01,{m}\nB,2020-0{m}-28,40{m}" for m in range(1, 7)]
    with pytest.raises(ValueError, match="by="):
        read("\n".join([f"{key},date,value", *rows]))
