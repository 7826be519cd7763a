"""
Read the responses and shares that releases 0.1 and 0.2 pickled.

Their private objects are read as plain data alone: attributes through ``vars``, and
tuples by position. From those come today's records, and a call of a public method.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sfvar._pickles.paths import by_key, classes
from sfvar._typing import Array
from sfvar.base.records import RETIRED
from sfvar.numerics.cumulation import trend_values
from sfvar.numerics.var import TRENDS, trend_terms

State = dict[str, Any]
_ESTIMATORS = {
    "GLSEstimator": "structural.gls",
    "ShrinkageEstimator": "structural.shrinkage",
}
_OPTIONS = "reestimate_factors bias_correction interval resample block_length".split()  # noqa: SIM905


def _state(value: Any) -> State:
    return getattr(value, "__dict__", {})


def computed(bands: Any) -> dict[Any, Any]:
    """Give the results that bands have kept, by method and arguments."""
    done = _state(bands).get("_done", {})
    return {(key[0].rpartition(".")[2], *key[1:]): done[key] for key in done}


def kept_draws(source: Any, draws: Any) -> State | None:
    """Pair draws, if there are any, with the counts that their source reports."""
    known = _state(source)
    counts = {
        key: known[key] for key in ("failed", "rate", "effective") if key in known
    }
    return None if draws is None else {"draws": draws, "counts": counts}


def _call(model: str, results: str, inputs: Any, fit: Any, **arguments: Any) -> State:
    found: State = {"model": classes()[model], "results": classes()[results]}
    found |= {"inputs": inputs, "fit": fit, "method": "irf", "arguments": arguments}
    return found | {"entropy": None, "kept": None}


def _drawn(call: State, plan: Any, kept: State | None) -> State:
    call["arguments"] |= {"reps": plan[0], "n_jobs": plan[2], "progress": plan[3]}
    return call | {"entropy": plan[1].entropy, "kept": kept}


def _panel(names: Any, exog: Array, used: Array, **fields: Any) -> Any:
    return by_key("panel")(
        names=names,
        titles=names,
        exog=exog,
        exog_names=tuple(f"exog{j}" for j in range(exog.shape[1])),
        missing="em" if np.isnan(fields["endog"][used]).any() else "raise",
        n_missing=int(np.isnan(fields["endog"][used]).sum()),
        dropped=(),
        excluded=None if used.all() else ~used,
        **fields,
    )


def _spread(values: Array, rows: Array, total: int, fill: float = np.nan) -> Array:
    out = np.full((total, *values.shape[1:]), fill)
    out[rows] = values
    return out


def _structural_records(parts: State, shocks: tuple[str, ...]) -> tuple[Any, Any]:
    """Rebuild a fit's two records from the sample that its bands held."""
    system, sample = _state(parts.get("procedure") or parts["system"]), parts["sample"]
    design, scheme = system.get("estimator") or system["design"], system["scheme"]
    x, estimate, lags = sample[0], sample[1], design.lags
    if "rows" in system:  # release 0.2
        dates, z = system["_calendar"][0], sample[4]
        used, explained = system["rows"][0], system["rows"][0][system["rows"][1]]
    else:
        dates, z = system["dates"], sample[3]
        used, explained = np.arange(len(x)), np.arange(lags, len(x))
    # The first rows' dates were not kept, and only label the first lags.
    index = dates[:1].repeat(lags).append(dates)
    if isinstance(dates, pd.PeriodIndex | pd.DatetimeIndex) and dates.freq:
        index = dates.shift(-lags)[:lags].union(dates)
    if estimate.trends is not None:
        x = x + trend_values(estimate.trends, used)
    first, last = len(TRENDS[design.trend]), -lags * len(estimate.sigma)
    exog = _spread(sample[2][0][:, first:last], explained, len(index), 0.0)
    if "fixed" in parts:
        exog[used] = parts["fixed"][:, first:]
    spec = by_key("structural.spec")(
        k_factors=design.k_factors,
        criterion=None,
        k_shocks=design.k_shocks,
        shock_method=design.shock_method,
        observed=design.observed,
        slow=design.slow,
        instruments=None if z is None else _spread(z, explained, len(index)),
        instrument_names=() if z is None else tuple(map(str, range(z.shape[1]))),
        instrument_missing="zero",  # which leaves the sample's instruments as they are
        normalize=-1 if z is None else scheme.normalize,
        normalize_later=() if z is None else scheme.later,
    )
    panel = _panel(
        system["names"],
        exog,
        np.isin(range(len(index)), used),
        endog=_spread(x, used, len(index)),
        index=index,
        standardize=design.standardize,
        factor_series=design.factor_series,
        tcodes=system["tcodes"],
        spec=spec,
        given=system.get("given", ()),
        integrated=estimate.trends is not None,
    )
    if (rotation := parts.get("rotation")) is None:
        rotation = np.linalg.lstsq(estimate.impact, parts["reference"])[0]
    accepted, acceptance = None, parts.get("acceptance", 1.0)
    if (size := getattr(scheme, "identified_set_size", None)) is not None:
        accepted = parts["_models"][3] if "_models" in parts else rotation[None]
        if "_tries" in parts:  # release 0.1 tried ten times what it expected to need
            acceptance = parts.get("acceptance_rate", 10 * size / parts["_tries"])
    return panel, by_key("structural.fit")(
        design=RETIRED[_ESTIMATORS.get(type(design).__name__, "structural.design")](
            **vars(design)
        ),
        covariance=system["covariance"],
        scheme=scheme,
        ic=None,
        estimate=estimate,
        rsquared=np.zeros(x.shape[1]),
        equation_rsquared=np.zeros(len(estimate.sigma)),
        rotation=rotation,
        shock_names=shocks,
        accepted=accepted,
        acceptance=acceptance,
    )


def _structural_draws(run: State) -> Any:
    fields = ["loadings", "coefs", "impact", "sigma", "rotation", "extra", "model"]
    if "draws" in run:
        values = [*run["draws"][:6], run["draws"][6][1]]
    elif run.get("_done"):  # release 0.1, which kept no covariance
        old, model = run["_done"]
        values = [*old[:3], old[2] @ old[2].mT, *old[3:], model]
    else:
        return None
    return dict(zip(fields, values, strict=True))


def _structural(state: State, kind: str, source: Any) -> list[State]:
    bands, run, labels = _state(state["_bands"]), _state(source), state["_labels"]
    parts = state | bands | getattr(run.get("_worker"), "keywords", {}) | run
    parts |= _state(bands.get("estimate"))
    panel, fit = _structural_records(parts, labels.shocks)
    names = ("SFM", "StructuralResults")
    if panel.spec.instruments is not None:
        names = ("SFMIV", "ProxyResults")
    call = _call(*names, panel, fit, periods=state["periods"])
    arguments = call["arguments"]
    arguments["bands"] = "ar" if kind == "AndersonRubinBands" else "delta"
    if "stable" in run:
        arguments |= {"bands": "posterior", "stable": run["stable"]}
    elif run:
        arguments["bands"] = "bootstrap"
    if "plan" in run:
        arguments |= dict(zip(_OPTIONS, run.get("options", ()), strict=False))
        call = _drawn(call, run["plan"], kept_draws(source, _structural_draws(run)))
    elif run:  # release 0.1
        options = vars(run["options"])
        arguments |= {key: options[key] for key in _OPTIONS}
        plan = [options[key] for key in ("reps", "seed", "n_jobs", "progress")]
        call = _drawn(call, plan, kept_draws(source, _structural_draws(run)))
        if call["kept"]:
            call["kept"]["counts"]["failed"] = plan[0] - len(run["_done"][0][0])
    if "shares" not in state:
        _, scale, targets, orders, multipliers, _ = parts.get("sizing") or parts["view"]
        series = [i >= 0 and panel.names[i] for i in targets.tolist()]
        arguments["normalize"] = dict(zip(labels.shocks, series, strict=True))
        arguments["scale"] = scale
        arguments["levels"] = bool(orders.any() or (multipliers != 1).any())
        return [call]
    arguments["levels"] = bool(np.any(parts.get("orders", parts.get("_orders", 0))))
    arguments["idiosyncratic"] = "idiosyncratic" in state["components"]
    # The order of the noise was not kept, and is the one that gives the same shares.
    orders = ["bic", *range(25)] if arguments["idiosyncratic"] else ["bic"]
    call["method"] = "fevd"
    return [call | {"arguments": arguments | {"idiosyncratic_lags": p}} for p in orders]


def _latent(state: State, source: Any) -> State:
    bands, run = vars(state["_bands"]), _state(source)
    parts, names = bands | run, state["_labels"].names
    fit, shocks = parts["fit"], vars(parts.get("shocks") or parts["statistic"])
    # Delta-method bands need no data, and held none.
    inputs = parts.get("inputs") or by_key("latent.inputs")(
        None, pd.RangeIndex(10**6), names, pd.Index([]), None, parts["rows"], True
    )
    arguments = {key: shocks[key] for key in ("periods", "scale", "orth")}
    call = _call("LatentFactorVAR", "LatentFactorVARResults", inputs, fit, **arguments)
    if not run:
        return call | {"entropy": bands["seed"].entropy}
    call["arguments"] |= {"bands": "bootstrap", "interval": bands["interval"]}
    plan = run.get("plan") or [run[k] for k in ("reps", "seed", "n_jobs", "progress")]
    if kept := kept_draws(source, parts.get("draws", parts.get("_draws"))):
        kept["counts"]["failed"] = plan[0] - len(kept["draws"])
    return _drawn(call, plan, kept)


def _projections(state: State, kind: str, source: Any) -> State:
    parts = vars(state["_bands"]) | _state(source)
    y, core, k, place, fixed, lags, z_lags, used, states, names = parts["data"][:10]
    core_names, state_names = parts["data"][10:12]
    periods, orders, sizes, impulse_order, corrected = parts["request"][:5]
    # Transformation codes and a scale that give these sums and these sizes.
    ratio, scale = impulse_order is not None, sizes[abs(sizes).argmin()]
    scale = min(scale, 1) if ratio else scale
    tcodes = 1 + orders - ratio + 3 * (sizes / scale > 10)
    trend = max(
        (
            t
            for t in TRENDS
            if np.array_equal(trend_terms(t, 0, len(y)), fixed[:, : len(TRENDS[t])])
        ),
        key=lambda t: len(TRENDS[t]),
    )
    observed = np.argsort(place)[np.sort(place) > k]
    rest = k + 1 + len(observed)
    spec = by_key("projections.spec")(
        impulse=int((place == k).argmax()) if k in place else -1,
        impulse_name=core_names[k],
        impulse_values=core[:, k],
        instruments=core[:, :k],
        instrument_names=core_names[:k],
        instrument_missing="common",
        k_factors=0,
        criterion=None,
        factors=core[:, :0],
        observed=observed,
        lagged=core[:, rest:],
        lagged_names=core_names[rest:],
        states=states,
        state_names=state_names,
        caveats=(),
        impulse_code=impulse_order + 3 * (scale < 1) if ratio else 1,
    )
    panel = _panel(
        names,
        fixed[:, len(TRENDS[trend]) :],
        used,
        endog=y,
        index=pd.RangeIndex(len(y)),
        standardize=True,
        factor_series=np.arange(len(names)),
        tcodes=tcodes,
        spec=spec,
    )
    impact, n = parts["point"][0], len(y)
    counts = np.full(impact.shape, n)
    fit = by_key("projections.fit")(
        lags,
        z_lags,
        trend,
        parts["covariance"],
        impact,
        counts,
        impact,
        n,
        n,
        "",
        (),
        (),
    )
    call = _call("LocalProjections", "LocalProjectionsResults", panel, fit)
    call["method"] = "multipliers" if ratio else "irf"
    arguments = call["arguments"]
    arguments |= {"periods": periods, "levels": True}
    arguments |= {} if ratio else {"scale": scale, "bias_correction": corrected}
    if source is None:
        arguments["bands"] = "ar" if kind == "ProjectionSets" else None
        return call
    arguments |= {"bands": "bootstrap", "block_length": parts["length"]}
    return _drawn(call, parts["plan"], kept_draws(source, parts.get("draws")))


def read(state: State) -> tuple[Array, dict[Any, Any], list[State]]:
    """Give the estimates, the computed bands, and the calls that may remake them."""
    bands = state["_bands"]
    own, kind = _state(bands), type(bands).__name__
    point = np.array(own.get("point", state.get("irfs", state.get("shares"))))
    stored = state.get("_done") or computed(bands)
    source = own.get("source") or own.get("bootstrap") or state.get("_bootstrap")
    if isinstance(bands, dict):  # the shares of release 0.1
        stored = {("conf_int", alpha, False, False): bands[alpha] for alpha in bands}
    held = own | _state(source)
    if "sample" in held:
        return point, stored, _structural(state, kind, source)
    if "fit" in held:
        return point, stored, [_latent(state, source)]
    return point, stored, [_projections(state, kind, source)] if "data" in held else []
