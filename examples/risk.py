"""
Value at risk and expected shortfall
====================================

From signed returns to a backtested ten-day shortfall, beside arch.

The series is the euro's daily return against the dollar, in percent, from the
European Central Bank's reference rates. The last part needs
``pip install arch``.
"""

# %%
# Fit the variance
# ----------------
# Returns have no memory in their mean, so d is fixed at 0. The memory is in
# their variance. ``leverage`` is near 0, as is usual for a currency: neither
# direction is the bad one for everybody.

import numpy as np
import pandas as pd
from arch import arch_model
from matplotlib import pyplot as plt
from sktime.forecasting.base import BaseForecaster
from sktime.split import ExpandingWindowSplitter

from sktime_tvfi import FIForecaster, plotting
from sktime_tvfi.datasets import load_eurusd
from sktime_tvfi.evaluation import backtest
from sktime_tvfi.metrics import FZ0

y = 100 * load_eurusd(signed=True)
model = FIForecaster(d=0, variance="long_memory", innovations="skewt")
table = model.fit(y).summary().parameters
print(table[["estimate", "std_error"]].round(3))

# %%
# Tomorrow, and the next ten days
# -------------------------------
# The value at risk is a quantile, and the expected shortfall is the mean below
# it. For a sum of days, add up the simulated paths.

at_risk = model.predict_quantiles([1], alpha=0.025).iloc[0, 0]
shortfall = model.predict_shortfall([1], alpha=0.025).iloc[0, 0]
print(f"Tomorrow: value at risk {at_risk:.2f}%, shortfall {shortfall:.2f}%")

sums = model.sample_paths(range(1, 11), n_paths=20_000).sum()
at_risk = sums.quantile(0.025)
shortfall = sums[sums <= at_risk].mean()
print(f"Ten days: value at risk {at_risk:.2f}%, shortfall {shortfall:.2f}%")

# %%
# Let arch compete
# ----------------
# A forecaster can be scored on sums if it has a method ``sample_paths``. This
# one wraps arch's GJR-GARCH.


class GJR(BaseForecaster):
    """arch's GJR-GARCH with skewed t innovations."""

    _tags = {"requires-fh-in-fit": False}

    def _fit(self, y, X, fh):
        self.seen_ = y
        self.estimates_ = self._model().fit(disp="off").params
        return self

    def _update(self, y, X, update_params):
        self.seen_ = y.combine_first(self.seen_)
        return self

    def _model(self):
        model = arch_model(self.seen_.to_numpy(), o=1, dist="skewt")
        model.distribution = type(model.distribution)(seed=len(self.seen_))
        return model

    def _predict(self, fh, X):
        labels = fh.to_absolute_index(self.cutoff)
        return pd.Series(self.estimates_["mu"], labels, name=self.seen_.name)

    def sample_paths(self, fh, X=None):
        fixed = self._model().fix(self.estimates_)
        forecast = fixed.forecast(horizon=max(fh), method="simulation")
        return forecast.simulations.values[-1].T[np.array(fh) - 1]


# %%
# Backtest the ten-day shortfall
# ------------------------------
# The origins are ten days apart, so the sums do not overlap. ``FZ0`` scores the
# value at risk and the shortfall together. GJR's point forecast never changes,
# so ``refit_stale=False`` tells ``backtest`` that its updates do work.

models = {
    "long memory": model.clone().set_params(n_paths=1000),
    "GJR": GJR(),
    "constant": FIForecaster(d=0),
}
cv = ExpandingWindowSplitter(fh=[10], initial_window=2500, step_length=10)
result = backtest(
    models,
    y,
    cv,
    refit_every=500,
    scoring=FZ0(alpha=0.025),
    refit_stale=False,
    cumulative=True,
    tail_levels=0.025,
    progress=False,
)
print(result.breaches().droplevel(["horizon", "alpha"]).round(2).to_string())
for benchmark in ("GJR", "constant"):
    print(f"\nLong memory against {benchmark}:")
    print(result.compare("long memory", benchmark).round(2))

# %%
# Two hundred sums hold about five breaches, which is too few to tell the models
# apart: no test rejects at 5%. Risk models differ by a percent or two, and it
# takes many series to see that. The plot shows where each breach fell.

plotting.plot_breaches(result, "long memory")
plt.show()
