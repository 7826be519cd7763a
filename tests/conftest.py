import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

matplotlib.use("Agg")
settings.register_profile(
    "sfvar", derandomize=True, deadline=None, max_examples=25, database=None
)
settings.load_profile("sfvar")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data and published results (raw/ and tidy/)."""
    folder = os.environ.get("SFVAR_DATA")
    if not folder:
        pytest.skip("SFVAR_DATA is unset: it names the folder of outside data")
    return Path(folder)


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """The matrices are small, and threads only fight with the other workers."""
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
