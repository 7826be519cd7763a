import pandas as pd

import sfvar


def test_the_bundled_vintage():
    fred = sfvar.datasets.load_fred_md()
    assert repr(fred) == "<FredData: 117 monthly series, 1959-01 to 2026-07>"
    assert fred.data.index.freq == "MS"
    assert fred.tcodes[["INDPRO", "CPIAUCSL", "FEDFUNDS"]].tolist() == [5, 6, 2]
    assert "Unclassified" not in set(fred.groups)
    assert {"INDPRO", "UNRATE", "CPIAUCSL"} <= set(fred.slow)
    assert not {"FEDFUNDS", "HOUST", "M2SL", "EXJPUSx"} & set(fred.slow)
    assert not {"S&P 500", "AAA", "BAA", "UMCSENTx", "VIXCLSx"} & set(fred.data)
    fred.data.iloc[0, 0] = -1
    assert sfvar.datasets.load_fred_md().data.iloc[0, 0] > 0


def test_it_agrees_with_a_published_vintage(data_dir):
    fred = sfvar.datasets.load_fred_md()
    other = sfvar.read_fred(data_dir / "raw" / "fred_md_2026-02.csv")
    pd.testing.assert_series_equal(fred.tcodes, other.tcodes[fred.tcodes.index])
    ours, theirs = (sfvar.transform(x).loc["1960":"2019"] for x in (fred, other))
    # Revisions aside; a shifted date or a swapped name would be far lower.
    assert ours.corrwith(theirs[ours.columns]).min() > 0.9
