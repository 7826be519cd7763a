"""Local projections, with instruments and factor controls."""

from sfvar.projections._first_stage import ProjectionFirstStage
from sfvar.projections._model import LocalProjections, project_panel
from sfvar.projections._results import LocalProjectionsResults
from sfvar.projections._tests import ProjectionTest

__all__ = [
    "LocalProjections",
    "LocalProjectionsResults",
    "ProjectionFirstStage",
    "ProjectionTest",
    "project_panel",
]
