"""Type aliases."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# One column or several, by name or by position.
Columns: TypeAlias = Hashable | Iterable[Hashable]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
