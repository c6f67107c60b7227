"""
A portfolio and a hierarchy
===========================

The risk of several assets together, and intervals that add up.

The prices are those of the S&P 500, the NASDAQ and crude oil, which come with
arch. The spending is from the US national accounts, and comes with statsmodels.
"""

# %%
# The risk of a portfolio
# -----------------------
# Each column of y gets its own model. Their sample paths move together as their
# residuals did, so a portfolio's paths are a weighted sum.

import numpy as np
import pandas as pd
from arch.data import nasdaq, sp500, wti
from matplotlib import pyplot as plt
from sktime.transformations.hierarchical.aggregate import Aggregator
from statsmodels.datasets import macrodata

from sktime_tvfi import AutoTVFIForecaster, FIForecaster

prices = {
    "S&P 500": sp500.load()["Adj Close"],
    "NASDAQ": nasdaq.load()["Adj Close"],
    "oil": wti.load()["DCOILWTICO"],
}
returns = 100 * pd.DataFrame(prices).dropna().pct_change().dropna()
model = FIForecaster(d=0, variance="long_memory", innovations="skewt")
paths = model.fit(returns).sample_paths(range(1, 11), n_paths=10_000)
ten_days = paths.sum().unstack("variable")  # a row for each path
weights = pd.Series({"S&P 500": 0.5, "NASDAQ": 0.4, "oil": 0.1})


def shortfall(values):
    return values[values <= values.quantile(0.025)].mean()


together = ten_days @ weights
shuffled = ten_days.apply(np.random.default_rng(0).permutation) @ weights
print(f"Ten-day expected shortfall: {shortfall(together):.1f}%")
print(f"If the assets were independent: {shortfall(shuffled):.1f}%")

ax = together.plot.hist(
    bins=120, range=(-25, 25), histtype="step", label="together"
)
shuffled.plot.hist(
    bins=120, range=(-25, 25), histtype="step", label="independent"
)
ax.set(xlabel="return over ten days, %", ylabel="paths")
ax.legend()

# %%
# The two stock indexes fall together, so independence would hide about a third
# of the risk.
#
# Intervals that add up
# ---------------------
# sktime's ``Aggregator`` adds a row of totals. Each series is still fitted on
# its own, so the forecasts of the parts need not add up to that of the total.
# With ``reconcile=True``, every path does.

accounts = macrodata.load_pandas().data[["realcons", "realinv", "realgovt"]]
accounts.columns = ["consumption", "investment", "government"]
accounts.index = pd.period_range("1959Q1", periods=len(accounts), freq="Q")
parts = accounts.unstack().rename_axis(["part", "quarter"]).to_frame("spending")
auto = AutoTVFIForecaster().fit(Aggregator().fit_transform(parts))

coherent = auto.sample_paths([4], reconcile=True)
table = coherent.quantile([0.05, 0.95], axis=1).T
table["mean"] = coherent.mean(axis=1)
table["mean, fitted alone"] = auto.predict([4])["spending"]
print(table.round())
plt.show()

# %%
# The reconciled means add up. The ends of the intervals do not, and should
# not: the parts are seldom all extreme at once.
