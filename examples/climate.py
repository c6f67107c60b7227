"""
Sea temperature and carbon dioxide
==================================

A season with short memory, a test of a trend, a filled gap, and a forecast ten
years ahead.

The first series is the monthly sea surface temperature in the Niño 1+2 region,
from 1950 to 2010. It is NOAA's, and comes with statsmodels. It has a strong
season, with El Niño events on top. The second is carbon dioxide at Mauna Loa.
"""

# %%
# Is it long memory?
# ------------------
# A season spoils any estimate of d, so we first subtract each month's mean.
# What is left is called the anomaly.

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from sktime.forecasting.ets import AutoETS
from sktime.forecasting.theta import ThetaForecaster
from sktime.split import ExpandingWindowSplitter
from statsmodels.datasets import co2, elnino

from sktime_tvfi import AutoTVFIForecaster, FIForecaster, plotting
from sktime_tvfi.diagnostics import local_whittle
from sktime_tvfi.evaluation import backtest

degrees = elnino.load_pandas().data.drop(columns="YEAR").to_numpy().ravel()
months = pd.period_range("1950-01", periods=len(degrees), freq="M")
y = pd.Series(degrees, months, name="deg C")
anomalies = y - y.groupby(y.index.month).transform("mean")
plotting.plot_spectrum(anomalies)
for m in (15, 40, 120):
    d, std_error = local_whittle(anomalies, m, exact=True)
    print(f"m = {m}: d = {d:.2f} +- {std_error:.2f}")

# %%
# The spectrum levels off at the left, and d vanishes when only the lowest
# frequencies count. The large d at m = 120 is short memory showing through. So
# the anomalies last for a year or two, but their memory is not long. A model
# needs AR terms.
#
# Fit and check
# -------------
# ``sp`` puts the season in the model. It moves the mean, and the spread too if
# the data show that.

arfima = FIForecaster(sp=12, order=(2, 0), innovations="empirical").fit(y)
print(arfima.summary())

# %%
# Auto needs no ``sp``, as it finds the season from the dates. It averages
# several models, and it too gives most of the weight to autoregressions. (HAR
# is one on the means of recent values.)

auto = AutoTVFIForecaster().fit(y)
ranking = auto.get_fitted_params()["ranking"]
print(ranking.query("weight > 0")[["weight", "model", "season", "sp"]].round(2))

# %%
# Is the sea warming?
# -------------------
# A trend is a regressor. Its interval in the summary allows for what is not
# known of d, as memory can look like a trend. The Wald interval does not.

decades = pd.DataFrame({"decades": np.arange(len(y)) / 120}, months)
trending = arfima.clone().fit(y, decades)
columns = ["estimate", "lower", "upper", "p_value"]
trends = pd.DataFrame(columns=columns, dtype=float)
for name, cov_type in [("posterior", "posterior"), ("Wald", "robust")]:
    parameters = trending.summary(cov_type).parameters
    trends.loc[name] = parameters[columns].loc["coef[decades]"]
print(trends.round(3))

# %%
# The sea has warmed by about 0.15 degrees a decade. The fit warns that the AR
# terms are standing in for d, and just there the Wald interval is far too
# sure. The posterior's is nearly twice as wide, and still excludes 0.
#
# Fill a gap
# ----------
# We hide nine months of the El Niño of 1997, and estimate them from both sides.

hidden = (months >= "1997-09") & (months <= "1998-05")
filled = arfima.clone().fit(y.mask(hidden)).fill_gaps(coverage=0.9)
_, ax = plt.subplots()
y["1996":"1999"].plot(ax=ax, label="measured", ylabel=y.name)
filled["mean"].plot(ax=ax, label="filled")
ax.fill_between(
    filled.index, filled["lower"], filled["upper"], color="C1", alpha=0.2
)
ax.legend()

# %%
# The filled values follow the season, and stay warmer than usual. But they
# miss the peak, of which neither end of the gap tells. Errors within one gap
# move together, so several months can lie outside the interval at once.
#
# Backtest
# --------
# In the first summary, the interval for d includes 0. So we fix d there, which
# leaves an AR(2) model.

models = {
    "Auto": auto,
    "AR(2)": arfima.clone().set_params(d=0.0),
    "ETS": AutoETS(seasonal="add", sp=12),
    "Theta": ThetaForecaster(sp=12),
}
cv = ExpandingWindowSplitter(fh=[1, 3, 12], initial_window=360, step_length=7)
result = backtest(models, y, cv, refit_every=60, progress=False)
print(result)
print(result.calibration("Auto")[["coverage", "uniformity_p_value"]].round(2))

# %%
# With no settings, Auto is close to the model that we chose. A year ahead, both
# do much better than exponential smoothing, because they let an anomaly fade.
# The coverage is that of Auto's 90% intervals. With only about fifty forecasts,
# it is uncertain by 8 points either way.
#
# Forecast
# --------

plotting.plot_fan(auto, fh=range(1, 25), y=y.tail(72))

# %%
# A trend, far ahead
# ------------------
# Keeling and Whorf's carbon dioxide at Mauna Loa also comes with statsmodels.
# Auto sees its monthly means from 1958 to 1991, of which five are missing, and
# forecasts the next ten years.

weekly = co2.load_pandas().data["co2"]
ppm = weekly.resample("MS").mean().to_period("M").rename("CO2, ppm")
past = ppm[:"1991-12"]
future = ppm["1992-01":]
far = AutoTVFIForecaster().fit(past)
print(far.summary())

# %%
# It takes logarithms, finds the season, and gives over half of the weight
# to models with a trend. The ten unseen years show how that fares.

interval = far.predict_interval(future.index, coverage=0.9)
lower, upper = interval.to_numpy().T
print(f"Within the 90% interval: {future.between(lower, upper).mean():.0%}")
table = pd.DataFrame({"measured": future, "lower": lower, "upper": upper})
table["mean"] = far.predict(future.index)
print(table.loc[["1992-12", "1996-12", "2001-12"]].round(1))

# sphinx_gallery_thumbnail_number = -1
plotting.plot_fan(far, fh=range(1, 121), y=ppm["1982":])
plt.show()

# %%
# The forecast keeps both the rise and the season. After ten years its mean is
# less than 2 ppm too low, and the 90% interval is about 12 ppm wide. Nearly
# every month lies within it, but errors from one origin move together, so that
# is no test of the coverage.
