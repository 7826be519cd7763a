"""What programs index keeps its names, whatever readers are shown."""

import sfvar
from tests.contract.cases import BY_NAME, close


def test_summary2_is_indexed_by_names():
    case = BY_NAME["FAVAR"]
    res = case.fit_model(case.build(case.data(), labels={"output": "Real output"}))
    table = res.summary2().tables[4]
    close(float(table.loc["prices", "impact"]), res.irf(0).irfs[0, 1, -1], 1e-2)
    assert "output" in table.index
    assert "Real output" in res.summary().as_text()


def test_a_rate_in_basis_points_is_not_called_percentage_points():
    x = BY_NAME["FAVAR"].data().x.rename(columns={"rate": "FEDFUNDS"})

    def text(label):
        model = sfvar.FAVAR(x, "FEDFUNDS", 2, tcodes=1, labels={"FEDFUNDS": label})
        return (
            model.fit(1)
            .irf(1, reps=5, rng=0, bias_correction=False)
            .summary("FEDFUNDS")
            .as_text()
            .lower()
        )

    assert "percentage points" in text("Funds rate")
    assert "percentage points" not in text("Funds rate (basis points)")
