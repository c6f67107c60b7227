"""What FIForecaster and TVFIForecaster share: one model, set out by the user."""

from typing import Any, cast

import numpy as np
import pandas as pd

from sktime_tvfi import _arguments
from sktime_tvfi._estimation import inference
from sktime_tvfi._estimation.maximum import estimate
from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.spec import Spec
from sktime_tvfi._limits import D_RANGE, MAX_ORDER
from sktime_tvfi._types import Floats
from sktime_tvfi.exceptions import BoundsWarning, _warn
from sktime_tvfi.forecasting._base import LongMemoryForecaster
from sktime_tvfi.forecasting._summary import Summary, diagnose


class SingleModelForecaster(LongMemoryForecaster):
    """A forecaster whose arguments describe one model."""

    d_bounds: tuple[float, float]
    sigma: float | None
    mean: str | float
    order: tuple[int, int]
    variance: str
    innovations: str

    def __post_init__(self) -> None:
        super().__post_init__()
        self._spec()

    def _spec(self) -> Spec:
        """Check the arguments, and describe the model. Subclasses add how d behaves."""
        bounds = _arguments.pair("d_bounds", self.d_bounds)
        low, high = (_arguments.number("d_bounds", end, *D_RANGE) for end in bounds)
        if low >= high:
            raise ValueError(f"d_bounds must be (lower, upper) with lower < upper, not {bounds}.")
        orders = _arguments.pair("order", self.order)
        p, q = (_arguments.count("order", order, least=0, limit=MAX_ORDER) for order in orders)
        if isinstance(self.mean, str):
            mean = _arguments.choice("mean", self.mean, ("sample", "gls"))
        else:
            mean = _arguments.number("mean", self.mean)
        shocks = _arguments.choice("innovations", self.innovations, ("normal", "t", "empirical"))
        return Spec(
            (low, high),
            sigma=None if self.sigma is None else _arguments.positive("sigma", self.sigma),
            mean=mean,
            order=(p, q),
            garch=_arguments.choice("variance", self.variance, ("constant", "garch")) == "garch",
            student=shocks == "t",
            empirical=shocks == "empirical",
        )

    @property
    def _model(self) -> Model:
        return cast(Model, self._fitted.model)

    @property
    def _estimates_d(self) -> bool:
        spec = self._spec()
        return spec.d0 is None or (spec.moving and spec.alpha is None)

    def _estimate_arrays(self, y: Floats, exog: Floats) -> Model:
        return estimate(self._spec(), y, exog)

    def _model_from_plain(self, plain: dict[str, Any]) -> Model:
        return Model.from_plain(plain)

    def _review(self, model: Model, y: Floats, exog: Floats) -> None:
        if not self._estimates_d:
            return
        d = model.trace(y, exog).d if model.spec.moving else np.array([model.parameters.d0])
        if not inference.presses_on_bound(model, d):
            return
        spec = model.spec
        if np.median(d) > np.mean(spec.d_bounds) or (spec.exact and d[0] > 0.49):
            method = 'method="conditional", ' if spec.exact else ""
            remedy = (
                "y may be a random walk or have a trend: remove the trend, or widen the bounds, as "
                f'with {method}d_bounds=(0, 1.4), mean="gls"'
            )
        elif model.parameters.has_strong_ar and spec.d_bounds[0] >= 0:
            remedy = "The AR terms are standing in for d: use fewer, unless y has only short memory"
        elif model.parameters.has_strong_ar:
            remedy = (
                "The AR terms are standing in for d, which pulls forecasts back to the mean: use "
                "fewer, or keep d positive with d_bounds=(0, 1.4)"
            )
        else:
            remedy = "y may be over-differenced: model it before differencing, or lower the bound"
        message = (
            f"d presses on d_bounds={model.spec.d_bounds}, at {np.median(d):.2f}. {remedy}. "
            "AutoTVFIForecaster chooses the bounds for you."
        )
        _warn(message, BoundsWarning)

    def _label(self, name: inference.Name) -> str:
        field, i = name
        if i is None:
            return "d" if field == "d0" and not self._model.spec.moving else field
        return (
            f"coef[{self._fitted.history.columns[i]}]"
            if field == "coefficients"
            else f"{field}{i + 1}"
        )

    def _get_fitted_params(self) -> dict[str, Any]:
        model, history = self._model, self._fitted.history
        names = [name for name, _ in inference.parameter_names(model) if name[1] is None]
        fitted: dict[str, Any] = {
            self._label(name): inference.value_of(model, name) for name in names
        }
        fitted["loglik"] = float(model.loglik_terms(*history.arrays()).sum())
        if any(model.spec.order):
            fitted |= {"ar": np.array(model.parameters.ar), "ma": np.array(model.parameters.ma)}
        if history.columns:
            fitted["coef"] = pd.Series(model.coefficients, list(history.columns), copy=True)
        if model.spec.moving:
            trace = model.trace(history.values[history.start :], history.exog[history.start :])
            fitted["d_path"] = self._fitted.on_labels(trace.d, "d")
        return fitted

    def summary(self) -> Summary:
        """Report the estimates, their uncertainty, and tests on the residuals.

        The report covers the data of the last estimation. Intervals are at 95%.

        Returns
        -------
        Summary
            Print it, show it in a notebook, or read its ``statistics``, ``parameters`` and
            ``diagnostics``.

        Examples
        --------
        >>> from sktime_tvfi import FIForecaster
        >>> from sktime_tvfi.datasets import load_eurusd
        >>> summary = FIForecaster().fit(load_eurusd()).summary()
        >>> d = summary.parameters.loc["d"]
        >>> print(f"{d['estimate']:.2f} +- {d['std_error']:.2f}")
        0.12 +- 0.02
        """
        fitted = self._single_fit("summary")
        model, (y, exog) = self._model, fitted.history.arrays(fitted.estimated_at)
        estimates = inference.estimates(model, y, exog)
        parameters = pd.DataFrame(list(estimates.values()), index=list(map(self._label, estimates)))

        terms = model.loglik_terms(y, exog)
        statistics: dict[str, float | str] = {"observations": len(terms)}
        if model.scale:
            loglik, k = float(terms.sum()), inference.parameter_count(model)
            statistics["log-likelihood"] = loglik
            statistics |= {"AIC": 2 * k - 2 * loglik, "BIC": k * np.log(len(terms)) - 2 * loglik}
        else:
            statistics["log-likelihood"] = "unbounded, as the series does not vary"
        absorbing = sum(model.spec.order) + self._estimates_d
        diagnostics = diagnose(model.residuals(y, exog), absorbing, model.spec.garch)
        title = " ".join(str(self).split())
        return Summary(
            title, statistics, parameters.rename(columns={"value": "estimate"}), diagnostics
        )
