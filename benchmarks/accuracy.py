"""Auto against its peers, on each measure of accuracy; or what each option adds."""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import boards
import effects
import far
import gaps
import numpy as np
import pandas as pd
import peers
import returns
import totals
from joblib import Parallel, delayed
from scipy.stats import gmean
from series import (
    HORIZONS,
    REFIT_EVERY,
    Series,
    arch_series,
    backtest_auto,
    classic_series,
    corpus,
    every_origin,
)

from sktime_tvfi import AutoTVFIForecaster, FIForecaster, TVFIForecaster
from sktime_tvfi.evaluation import backtest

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
    "FI, ARMA(1, 1), GARCH, empirical": FIForecaster(order=(1, 1), **SHAPED),
    "TV-FI, ARMA(1, 1), GARCH, empirical": TVFIForecaster(order=(1, 1), **SHAPED),
    "Auto": AutoTVFIForecaster(),
}


def peer_scores(data: dict[str, Series], kept: Path) -> pd.DataFrame:
    """Return the mean CRPS by series and peer, at each horizon. Only what is not kept is run."""
    if not kept.exists():
        kept.parent.mkdir(parents=True, exist_ok=True)
        kept.write_text(f"series,peer,{','.join(map(str, HORIZONS))}\n")
    done, wanted = pd.read_csv(kept, index_col=[0, 1]).index, []
    for peer, (package, _, scales) in peers.PEERS.items():
        runs = [
            (name, peer, scale)
            for name, series in data.items()
            for scale in scales
            if peers.applies(peer, scale, series) and (name, peer + scale) not in done
        ]
        if runs and not peers.is_installed(package):
            print(f"{peer}: skipped, as {package} is not installed")
        else:
            wanted += runs

    def run(name: str, peer: str, scale: str) -> str:
        try:
            scores = peers.mean_crps(peer, scale, data[name])
        except RuntimeError as error:
            print(f"{peer}{scale} on {name}: left out, as it failed with {error}")
            return ""
        return f"{name},{peer}{scale},{','.join(map(str, scores))}\n"

    with kept.open("a", buffering=1) as file:
        pool = Parallel(-1, batch_size=1, return_as="generator_unordered")
        file.writelines(pool(delayed(run)(*task) for task in wanted))
    return pd.read_csv(kept, index_col=[0, 1]).set_axis(HORIZONS, axis=1)


def run_auto(series: Series) -> pd.Series:
    """Return Auto's mean CRPS and the coverage of its 90% intervals, by horizon."""
    crps, covered = backtest_auto(series.y, series.cv, REFIT_EVERY)
    return pd.concat({"crps": crps, "covered": covered})


def show(title: str, table: pd.DataFrame | pd.Series, style: str = "{:.3f}") -> None:
    print(f"\n{title}\n{table.to_string(float_format=style.format, na_rep='-')}")


def show_ratios(table: pd.DataFrame) -> None:
    show("Auto, and its CRPS over the best peer's", table.sort_values("ratio"))
    groups = {"all": table} | dict(list(table.groupby("field")))
    groups |= {"with a season": table.query("period > 1"), "without": table.query("period == 1")}
    rows = {}
    for name, group in groups.items():
        rows[name] = {
            "series": len(group),
            "geometric mean": gmean(group.ratio),
            "median": group.ratio.median(),
            "worst": group.ratio.max(),
            "ahead": (group.ratio < 1).sum(),
        }
    show("The ratios", pd.DataFrame.from_dict(rows, orient="index"))


def near_horizons(kept: Path) -> None:
    if not (data := corpus()):
        return
    theirs = peer_scores(data, kept)
    ours = pd.DataFrame(Parallel(-1)(map(delayed(run_auto), data.values())), list(data))
    crps, covered = ours["crps"].mean(axis=1), ours["covered"]
    print(f"90% intervals that cover 85 to 95%, of {len(data)} series:")
    print(((covered >= 0.85) & (covered <= 0.95)).sum().to_dict())
    table = pd.DataFrame(data.values(), list(data))[["field", "period"]]
    table = table.assign(crps=crps, covered_1=covered[1], covered_12=covered[12])
    if theirs.empty:
        return show("Auto", table)

    means = theirs.mean(axis=1).unstack()
    table = table.assign(best_peer=means.idxmin(axis=1), ratio=crps / means.min(axis=1))
    show_ratios(table)
    ratios = means.rdiv(crps, axis=0)
    each = {"series": ratios.count(), "geometric mean": np.exp(np.log(ratios).mean())}
    show("Over each peer", pd.DataFrame(each | {"ahead": (ratios < 1).sum()}))
    best = theirs.groupby("series").min()
    show("Over the best peer at each horizon", (ours["crps"] / best).apply(gmean))


def far_horizons() -> None:
    if data := corpus():
        rows = Parallel(-1)(map(delayed(far.against_peers), data.values()))
        show_ratios(pd.DataFrame(rows, list(data)))


def leaderboards() -> None:
    losses = {}
    for task in boards.TASKS:
        if series := boards.load(task):
            boards.check_protocol(task, series)
            quantiles = Parallel(-1)(delayed(boards.auto_quantiles)(task, y) for y in series)
            losses[task.name] = boards.loss(task, series, quantiles)
    if not losses:
        return
    ours = pd.Series(losses)
    ratios = boards.PUBLISHED.loc[ours.index].rdiv(ours, axis=0)
    show("Auto's quantile loss, over the published ones", ratios.assign(Auto=ours), "{:.4g}")
    summary = {
        "tasks": ratios.count(),
        "geometric mean": np.exp(np.log(ratios).mean()),
        "worst": ratios.max(),
        "ahead": (ratios < 1).sum(),
    }
    show("The ratios", pd.DataFrame(summary))


def show_effects(measure: Callable[[], pd.DataFrame]) -> None:
    ratios = measure()
    if not ratios.empty:
        show("Auto's loss", ratios)
        show("In all", pd.DataFrame({"geometric mean": ratios.apply(gmean), "worst": ratios.max()}))


def risk(kept: Path) -> None:
    ratios = returns.over_archs_best(kept)
    if not ratios.empty:
        show("Losses over those of arch's best model", ratios)
        show("In all", ratios.groupby("model").agg(gmean))


def panel_totals() -> None:
    table = totals.over_own_model()
    if not table.empty:
        show("The total's loss over that of its own model, and its coverage of 90%", table)
        in_all = {"loss": table["loss"].agg(gmean), "coverage": table["coverage"].mean()}
        show("In all", pd.DataFrame(in_all))


def run_options(y: np.ndarray) -> dict[str, float]:
    with warnings.catch_warnings(action="ignore"):
        result = backtest(MODELS, y, every_origin(len(y)), REFIT_EVERY, progress=False)
    return {model: result.scores[model].mean(axis=None) for model in MODELS}


def options() -> None:
    data = classic_series() | arch_series()
    table = pd.DataFrame(Parallel(-1)(map(delayed(run_options), data.values())), list(data)).T
    show("Mean CRPS", table.T, "{:.5g}")
    ratios = table / table.loc["FI"]
    show("Over FI's", ratios.assign(**{"geometric mean": gmean(ratios, axis=1)}))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    measures = ["near", "far", "boards", "regressors", "daily", "returns", "totals", "gaps"]
    parser.add_argument("--only", nargs="+", choices=measures, default=measures)
    parser.add_argument("--options", action="store_true", help="compare the options instead")
    parser.add_argument(
        "--peer-scores",
        type=Path,
        default=Path("output/peer_scores.csv"),
        help="where the peers' scores are kept, as they take half an hour (default: %(default)s)",
    )
    arguments = parser.parse_args()
    if arguments.options:
        options()
    else:
        runs = {
            "near": partial(near_horizons, arguments.peer_scores),
            "far": far_horizons,
            "boards": leaderboards,
            "regressors": partial(show_effects, effects.regressors),
            "daily": partial(show_effects, effects.daily),
            "returns": partial(risk, arguments.peer_scores.with_name("arch_scores.csv")),
            "totals": panel_totals,
            "gaps": gaps.against_statsmodels,
        }
        for measure in arguments.only:
            print(f"\n{measure.upper()}")
            runs[measure]()
