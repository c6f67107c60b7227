"""Mean CRPS against the peers on real series, and what each option contributes."""

import argparse
from functools import partial

import numpy as np
import pandas as pd
import peers
from joblib import Memory, Parallel, delayed
from series import EURO, TEMPERATURE, Series, further_series, real_series
from sktime.split import ExpandingWindowSplitter

from sktime_tvfi import AutoTVFIForecaster, FIForecaster, TVFIForecaster
from sktime_tvfi.evaluation import BacktestResult, backtest

# The peers take most of an hour, so their scores are kept. Delete the folder to run them again.
PEER_CACHE = "output/peer_scores"
SHAPED = {"variance": "garch", "innovations": "empirical"}
MODELS = {
    "FI": FIForecaster(),
    "TV-FI": TVFIForecaster(),
    "TV-FI, information_decay=0.99": TVFIForecaster(information_decay=0.99),
    "TV-FI, ARMA(1, 1)": TVFIForecaster(order=(1, 1)),
    "TV-FI, GARCH": TVFIForecaster(variance="garch"),
    "TV-FI, t": TVFIForecaster(innovations="t"),
    "TV-FI, empirical": TVFIForecaster(innovations="empirical"),
    "FI, GARCH, empirical": FIForecaster(**SHAPED),
    "TV-FI, GARCH, empirical": TVFIForecaster(**SHAPED),
    "FI, ARMA(1, 1), GARCH, empirical": FIForecaster(order=(1, 1), **SHAPED),
    "TV-FI, ARMA(1, 1), GARCH, empirical": TVFIForecaster(order=(1, 1), **SHAPED),
    "Auto": AutoTVFIForecaster(),
}


def peer_runs(series: Series) -> dict[str, partial]:
    y, runs = series.values, {}
    if peers.has_arch():
        runs["HAR-GARCH, Normal"] = partial(peers.har_garch_scores, y, series.frequent, False)
        runs["HAR-GARCH, skew-t"] = partial(peers.har_garch_scores, y, series.frequent, True)
    if peers.has_r():
        runs |= {name: partial(peers.r_scores, name, y) for name in ("arfima", "auto.arima", "ets")}
        if series.period > 1:
            for name in ("auto.arima", "ets"):
                runs[f"{name}, seasonal"] = partial(peers.r_scores, name, y, series.period)
    return runs


def run_peers(data: dict[str, Series]) -> pd.DataFrame:
    """Return each peer's mean CRPS, by horizon and with a column for each series."""
    for name, present in {"arch": peers.has_arch(), "R's forecast": peers.has_r()}.items():
        if not present:
            print(f"{name}: skipped, as it is not installed")
    runs = {(s, peer): run for s in data for peer, run in peer_runs(data[s]).items()}
    kept = Memory(PEER_CACHE, verbose=0).cache
    jobs = (delayed(kept(run.func))(*run.args) for run in runs.values())
    scores = Parallel(n_jobs=-1, batch_size=1)(jobs)
    means = [score.mean(axis=0) for score in scores]
    index = pd.MultiIndex.from_tuples(runs, names=["series", "peer"])
    return pd.DataFrame(means, index, peers.HORIZONS)


def run_ours(series: Series) -> BacktestResult:
    cv = ExpandingWindowSplitter(peers.HORIZONS, peers.first_window(len(series.values)))
    return backtest(MODELS, series.values, cv, peers.REFIT_EVERY, backend="loky", progress=False)


def show(title: str, table: pd.DataFrame, style: str = "{:.3f}") -> None:
    print(f"\n{title}\n{table.to_string(float_format=style.format, na_rep='-')}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--further", action="store_true", help="use six of arch's series instead")
    data = further_series() if parser.parse_args().further else real_series()
    results = {name: run_ours(series) for name, series in data.items()}
    ours = pd.DataFrame(
        {s: {m: r.scores[m].mean(axis=None) for m in MODELS} for s, r in results.items()}
    )
    show("Mean CRPS", ours, "{:.5g}")

    theirs = run_peers(data)
    if len(theirs):
        means = theirs.mean(axis=1).unstack("series")[ours.columns]
        show("The peers' mean CRPS", means, "{:.5g}")
        ratios = ours / means.min()
        ratios["geometric mean"] = np.exp(np.log(ratios).mean(axis=1))
        show("Over the best peer's", ratios)
        plain = means[~means.index.str.endswith("seasonal")].min()
        show("Auto over the best peer with no seasonal period", (ours.loc[["Auto"]] / plain))
        by_horizon = {s: r.scores["Auto"].mean() / theirs.loc[s].min() for s, r in results.items()}
        show("Auto over the best peer at each horizon", pd.DataFrame(by_horizon).T)

    for name in (TEMPERATURE, EURO):
        if name in results:
            table = results[name].compare("Auto", "TV-FI", horizon_aware=True)
            show(f"Auto against TV-FI on {name}, with horizon-aware lags", table, "{:.4f}")
    inside = {
        s: r.pit["Auto"].apply(lambda p: p.between(0.05, 0.95).mean()) for s, r in results.items()
    }
    show("Coverage of Auto's 90% intervals", pd.DataFrame(inside).T)


if __name__ == "__main__":
    main()
