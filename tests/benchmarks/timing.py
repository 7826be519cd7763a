"""Timing for the benchmark scripts."""

import time

from threadpoolctl import threadpool_limits


def race(calls, repeats=7, clock=time.process_time):
    """Run the calls in turn, on one BLAS thread; give each one's best seconds."""
    best = dict.fromkeys(calls, float("inf"))
    with threadpool_limits(1):
        for _ in range(repeats):
            for name, call in calls.items():
                start = clock()
                call()
                best[name] = min(best[name], clock() - start)
    return best
