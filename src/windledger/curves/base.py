"""The scikit-learn interface of the curve models: input checks, `fit` and `predict`."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from windledger.arrays import FloatArray
from windledger.curves.method import Method
from windledger.curves.spline import Spline


class Curve(Method, RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """A regressor of power, in any unit, on one column of wind speeds in m/s."""

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the curve to wind speeds of shape (n, 1) and their power."""
        X, y = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        self.learn(self._wind(X), np.asarray(y, dtype=float))
        if not np.isfinite(self.power_at(self.wind_range_)).all():
            raise ValueError(f"{self.name} diverged. If it has a learning_rate, lower it.")
        return self

    def predict(self, X: Any) -> FloatArray:
        """Return the power at wind speeds of shape (n, 1)."""
        check_is_fitted(self, "n_parameters_")
        return self.power_at(self._wind(validate_data(self, X, dtype=np.float64, reset=False)))

    def _wind(self, X: FloatArray) -> FloatArray:
        if X.shape[1] != 1:
            raise ValueError(
                f"{self.name} takes wind speed alone, but X has {X.shape[1]} columns. "
                "Pass one column, or use the multivariate model."
            )
        return np.ascontiguousarray(X[:, 0])


class MonotoneSpline(Spline, Curve):
    __doc__ = Spline.__doc__
