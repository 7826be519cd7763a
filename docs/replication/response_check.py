"""
The check of responses against projections: its findings on real fits, and its size.

The designs are those of lifelike_coverage.py, in which the fitted model is right.
"""

import warnings
from functools import cache

import numpy as np
from _common import Study, short
from lifelike_coverage import DESIGNS, FILES, RATE, real_panel, sample, source

import sfvar

MONTHLY = ("monthly", "Canada", "UK")


def _present(study, designs):
    return [name for name in designs if name not in FILES or study.data(*FILES[name])]


def _favar(design, k, lags, loading_lags):
    (panel, options), rate = real_panel(design), DESIGNS.get(design, [RATE])[0]
    return sfvar.FAVAR(panel, rate, k, loading_lags=loading_lags, **options).fit(lags)


def _oil(z, loading_lags):
    fred = sfvar.datasets.load_fred_md()
    panel = sfvar.transform(fred.data, fred.structural_tcodes).loc["1984":"2019"]
    options = {"observed": "OILPRICEx", "missing": "drop-series"}
    return sfvar.SFMIV(panel, z, 6, loading_lags=loading_lags, **options).fit(12)


def _real_fits(study):
    """Yield each real fit's label, and the fit with static and dynamic loadings."""
    fits = {
        "FRED-MD, structural codes": ("structural codes", 3, 13),
        "FRED-MD, FRED's own codes": ("monthly", 3, 13),
    }
    for name in _present(study, ("Canada", "UK", "FRED-QD")):
        fits[name] = name, *DESIGNS[name][2:4]
    for label, arguments in list(fits.items())[: 1 if study.quick else None]:
        yield label, [_favar(*arguments, lags) for lags in (0, "bic")]
    path = study.data("tidy/kaenzig_oil_news_2024m12.csv", FILES["Känzig"][1])
    if path and not study.quick:
        z = sfvar.read_table(path).iloc[:, 0]
        yield "The oil study", [_oil(z, lags) for lags in (0, "bic")]


def real(study):
    rows, impacts = [], []
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for label, fits in _real_fits(study):
            row = {"": label, "series": len(fits[0].names)}
            for kind, res in zip(("static", "dynamic"), fits, strict=True):
                check = res.check_responses()
                frame = check.to_frame().dropna()
                far = abs(frame["difference"]) > 4 * frame["projection_stderr"]
                row[f"{kind}, test"] = len(check.contradicted)
                row[f"{kind}, 4 s.e."] = frame["response"][far].nunique()
                if check.contradicted:
                    print(f"{label}, {kind}: {', '.join(check.contradicted)}")
            rows.append(row)
            if label.startswith("FRED-MD"):
                impacts.append(_impact(label, fits))
    note = "The cruder count is of gaps above four of the projection's standard errors."
    study.table("check_real", "Contradicted series", rows, note)
    study.table("check_impacts", "The impact of 25 basis points", impacts)


def _impact(label, fits):
    name = "GS10" if label.endswith("structural codes") else "TB3MS"
    static, dynamic = (
        res.check_responses(0, scale=0.25, normalize=RATE)
        .to_frame()
        .set_index("response")
        .loc[name]
        for res in fits
    )
    return {
        "": f"{name}; {label}",
        "projection": static["projection"],
        "s.e.": static["projection_stderr"],
        "static": static["model"],
        "dynamic": dynamic["model"],
    }


@cache
def _dynamic_source(design):
    return _favar(design, *DESIGNS[design][1:4:2], "bic")


def one(rng, design, dynamic, loading_lags):
    """Give the panel's p-value, and the mean squared z-ratio at each horizon."""
    rate, _, k, lags, _ = DESIGNS[design]
    if dynamic:
        sim = sfvar.simulate.like(_dynamic_source(design), rng)
    else:
        sim = sample(design, rng)
    options = source(design)[1] | {"loading_lags": loading_lags}
    check = sfvar.FAVAR(sim.endog, rate, k, **options).fit(lags).check_responses()
    frame = check.to_frame()
    return [check.pvalue, *(frame["z"] ** 2).groupby(frame["horizon"]).mean()]


def _rejections(study, name, title, dynamic, loading_lags, share):
    rows, reps = [], max(int(study.reps * share), 2)
    for design in _present(study, MONTHLY):
        found = study.simulate(one, design, dynamic, loading_lags, reps=reps)
        spread = np.sqrt(found[:, 1:].mean(axis=0))
        rows.append(
            {
                "": design,
                "rejects at 5%": short((found[:, 0] < 0.05).mean()),
                "at 1%": short((found[:, 0] < 0.01).mean()),
                "root mean square of z": " ".join(f"{x:.2f}" for x in spread),
            }
        )
    study.table(name, title, rows, f"Horizons 0, 3, 6 and 12; {reps} samples.")


def size(study):
    _rejections(study, "check_size", "Static truth, static fit", False, 0, 1)


def dynamic(study):
    _rejections(study, "check_dynamic", "Dynamic truth, dynamic fit", True, "bic", 0.3)


def power(study):
    _rejections(study, "check_power", "Dynamic truth, static fit", True, 0, 0.1)


if __name__ == "__main__":
    Study(__doc__, reps=200, quick_reps=2).run(real, size, dynamic, power)
