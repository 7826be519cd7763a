"""The base of every model."""

from __future__ import annotations

from typing import Any, ClassVar, NoReturn, Self

import numpy as np
import pandas as pd
from statsmodels.base.model import Model
from statsmodels.tsa.base.tsa_model import TimeSeriesModel

from sfvar.base.display.tables import Report, Summary, one_line
from sfvar.data.dates import format_span


class Unavailable(NotImplementedError, AttributeError):
    """An inherited member has no meaning here; ``hasattr`` then says no."""


def require_data(inputs: Any, what: str) -> None:
    """Refuse the call `what` if a model's data have been removed."""
    if inputs.endog is None:
        raise ValueError(
            f"{what} needs the data, which remove_data() has removed. Fit the "
            "model again, or save the results with remove_data=False."
        )


class BaseModel(Model):
    """
    A statsmodels model that holds its checked inputs in one record.

    A subclass's constructor checks its arguments, builds the record and passes it
    to `_attach`; loading a saved file calls `_attach` alone. The record must have
    ``names`` (of endog), ``index`` (the row labels) and ``formula``, and a data
    field ``endog``. If it has ``exog`` and ``exog_names``, the model shows them.
    """

    _classes: ClassVar[dict[str, type[BaseModel]]] = {}
    _inputs: Any

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if cls.__module__.startswith("sfvar."):
            BaseModel._classes[cls.__name__] = cls

    def _attach(self, inputs: Any) -> None:
        self._inputs = inputs
        removed = inputs.endog is None

        def frame(values: Any, names: tuple[str, ...]) -> pd.DataFrame:
            values = np.zeros((2, len(names))) if removed else values
            return pd.DataFrame(values, columns=list(names), copy=False)

        endog = frame(inputs.endog, inputs.names)
        has_exog = len(getattr(inputs, "exog_names", ())) > 0
        exog = frame(inputs.exog, inputs.exog_names) if has_exog else None
        # The dates were checked already. statsmodels would check them again, and
        # warn about a frequency that it is welcome to infer.
        super().__init__(endog, exog, hasconst=False)
        data = self.data
        data.ynames = list(inputs.names) if len(inputs.names) > 1 else inputs.names[0]
        data.xnames = list(inputs.exog_names) if has_exog else None
        data._cache["row_labels"] = inputs.index
        dated = isinstance(inputs.index, pd.DatetimeIndex | pd.PeriodIndex)
        data.dates = inputs.index if dated else None
        if removed:
            self.endog = self.exog = data.endog = data.exog = None
            data.orig_endog = data.orig_exog = None

    @classmethod
    def _from_inputs(cls, inputs: Any) -> Self:
        model = cls.__new__(cls)
        model._attach(inputs)
        return model

    def _facts(self) -> list[tuple[str, Any]]:
        """Describe the model, for its repr."""
        inputs = self._inputs
        facts = [("Series", len(inputs.names)), ("Sample", format_span(inputs.index))]
        return [*facts, ("Rows", len(inputs.index)), *self._own_facts()]

    def _own_facts(self) -> list[tuple[str, Any]]:
        """List what was chosen for a model of this kind."""
        return []

    def __repr__(self) -> str:
        return one_line(type(self).__name__, self._facts())

    def _repr_html_(self) -> str:
        report = Report(f"{type(self).__name__} model", self._facts())
        return Summary(report).as_html()

    @property
    def formula(self) -> str | None:
        """The formula that the model was built from, if any."""
        return self._inputs.formula

    def predict(self, *args: Any, **kwargs: Any) -> Any:
        """
        Refuse: predictions belong to the results.

        Parameters
        ----------
        *args, **kwargs
            Not used.

        Raises
        ------
        NotImplementedError
            Always.
        """
        raise Unavailable(
            "Call fit(), and then predict() or forecast() of its results."
        )

    def _require_data(self, what: str) -> None:
        require_data(self._inputs, what)


class DatedModel(BaseModel, TimeSeriesModel):
    """A model of time series, which statsmodels takes for a likelihood model."""

    def loglike(self, *args: Any, **kwargs: Any) -> NoReturn:
        """
        Refuse: the model has no likelihood as a function of `params`.

        Parameters
        ----------
        *args, **kwargs
            Not used.

        Raises
        ------
        NotImplementedError
            Always.
        """
        raise Unavailable(
            f"{type(self).__name__} offers no likelihood as a function of params, nor "
            "its derivatives. For standard errors, see cov_params() of the results."
        )

    score = information = hessian = loglike
