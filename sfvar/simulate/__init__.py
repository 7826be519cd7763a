"""Data from the papers' simulation designs, with the truth behind them."""

from sfvar.simulate._carlini import carlini_gagliardini
from sfvar.simulate._kapetanios import kapetanios
from sfvar.simulate._lifelike import like
from sfvar.simulate._structural import SimulatedPanel, yamamoto, zhong

__all__ = [
    "SimulatedPanel",
    "carlini_gagliardini",
    "kapetanios",
    "like",
    "yamamoto",
    "zhong",
]
