import subprocess
import sys

import pytest

import sfvar

pytestmark = pytest.mark.interface


def test_importing_and_fitting_load_neither_matplotlib_nor_arch():
    code = """
import sys, numpy as np, sfvar
print([name for name in ("matplotlib", "arch") if name in sys.modules])
x = np.random.default_rng(0).standard_normal((50, 8))
sfvar.SFM(x, 2).fit(1).summary().as_latex()
print([name for name in ("matplotlib", "arch") if name in sys.modules])
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.stdout.split() == ["[]", "[]"], run.stderr


@pytest.mark.parametrize(
    "module", [sfvar, sfvar.identification, sfvar.simulate, sfvar.datasets]
)
def test_every_public_name_exists_and_is_documented(module):
    for name in module.__all__:
        assert getattr(module, name).__doc__, name
