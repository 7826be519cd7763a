"""Running batches of random draws, with the same result on any backend."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from sfvar._typing import Seed

T = TypeVar("T")


class KeptSeed(np.random.SeedSequence):
    """The seed of a pickled run. If that had made its draws, `resume` gives them."""

    resume: Callable[[Any], Any] | None = None


def seed_sequence(rng: Seed) -> np.random.SeedSequence:
    """Draw a seed now, so that work done later does not depend on when it is."""
    if isinstance(rng, KeptSeed):
        return rng
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a non-negative integer or a numpy Generator, not {rng!r}."
        ) from None
    return np.random.SeedSequence(generator.integers(2**63, size=2).tolist())


def child(seed: np.random.SeedSequence, number: int) -> np.random.SeedSequence:
    """Derive an independent seed; unlike ``spawn``, this leaves `seed` as it is."""
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, number))


def check_jobs(n_jobs: object) -> int | None:
    """Check the `n_jobs` argument."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be a positive integer, or -1 for all cores, not {n_jobs!r}."
        )
    return None if n_jobs is None else int(n_jobs)


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


_lock = threading.Lock()
_limits: list[Any] = []


@contextmanager
def one_thread() -> Iterator[None]:
    """
    Hold BLAS to one thread: faster on small matrices, and the same on any backend.

    The limit is the whole process's, so only the last thread out may lift it.
    """
    with _lock:
        _limits.append(None if _limits else _controller().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if (limit := _limits.pop()) is not None:
                limit.restore_original_limits()


def _run(task: Callable[..., T], seed: np.random.SeedSequence, size: int) -> T:
    with one_thread():
        return task(np.random.default_rng(seed), size)


def run_batches(
    task: Callable[[np.random.Generator, int], T],
    total: int,
    batch: int,
    seed: np.random.SeedSequence,
    n_jobs: int | None = 1,
    progress: bool | None = None,
    label: str = "Draws",
) -> list[T]:
    """
    Call ``task(generator, size)`` for batches that add up to `total` draws.

    Parameters
    ----------
    task : callable
        Must be picklable to run in parallel.
    total, batch : int
        Draws in all and per call. Results depend on `batch`, so it must not
        depend on `n_jobs`.
    seed : SeedSequence
        Each batch gets a child of it.
    n_jobs : int or None
        Workers. With 1 or None, an enclosing ``joblib.parallel_config`` that names
        a backend or a number of workers decides.
    progress : bool, optional
        By default a bar appears after two seconds, in a terminal or notebook.
    label : str
        The bar's caption.
    """
    import joblib
    from tqdm.auto import tqdm

    sizes = [min(batch, total - start) for start in range(0, total, batch)]
    calls = [joblib.delayed(_run)(task, child(seed, i), n) for i, n in enumerate(sizes)]
    lazy = joblib.parallel.get_active_backend()[0].supports_return_generator
    workers = None if n_jobs == 1 else n_jobs
    pool = joblib.Parallel(workers, return_as="generator" if lazy else "list")
    watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    show = watched if progress is None else progress
    out = []
    with tqdm(
        total=total, desc=label, disable=not show, delay=0 if progress else 2
    ) as bar:
        for size, result in zip(sizes, pool(calls), strict=True):
            out.append(result)
            bar.update(size)
    return out
