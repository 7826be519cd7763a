"""
Time LatentFactorVAR's closed form against its quasi-likelihood and a plain VAR.

Run with ``python -m tests.benchmarks.bench_latent_var``. The exit status is 1 if a
target is missed.
"""

from statsmodels.tsa.api import VAR

import sfvar
from sfvar.simulate import carlini_gagliardini
from tests.benchmarks.timing import race


def main():
    endog = carlini_gagliardini(5000, rng=0).endog

    def fit(method):
        return (
            sfvar.LatentFactorVAR(endog, 1, normalize="y4")
            .fit(1, 1, 10, 10, method=method)
            .bse
        )

    calls = {"closed form": lambda: fit("iv"), "VAR.fit(2)": lambda: VAR(endog).fit(2)}
    # Rounds alternate, so that a busy spell slows every contender alike.
    rounds = [race(calls) | race({"QMLE": lambda: fit("qmle")}, 1) for _ in range(5)]
    best = {name: min(times[name] for times in rounds) for name in rounds[0]}
    print("n = 4, T = 5000, M = L = 10; with standard errors and diagnostics")
    for name, seconds in best.items():
        print(f"{name:12} {1000 * seconds:8.1f} ms")
    faster = best["QMLE"] / best["closed form"]
    slower = best["closed form"] / best["VAR.fit(2)"]
    print(f"QMLE / closed form: {faster:.0f} (target: at least 60)")
    print(f"closed form / VAR.fit(2): {slower:.1f} (target: at most 50)")
    return int(faster < 60 or slower > 50)


if __name__ == "__main__":
    raise SystemExit(main())
