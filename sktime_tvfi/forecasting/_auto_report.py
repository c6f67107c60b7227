"""What Auto tells of its fit."""

from typing import Any, cast

import numpy as np
import pandas as pd

from sktime_tvfi._auto.components import Components
from sktime_tvfi._auto.ensemble import Ensemble
from sktime_tvfi._auto.members import Member
from sktime_tvfi._effects.periods import Periods
from sktime_tvfi._fitted import FittedSeries
from sktime_tvfi._seasonal.fourier import NO_SEASON, Season
from sktime_tvfi.forecasting._summary import Summary, describe_season, diagnose

_SHOWN_COLUMNS = ["weight", "score", "model", "transform", "season", "d", "variance"]
_HOLIDAY_TYPES = {"effect": float, "std_error": float, "steps": int}  # also with no rows
_MOST_LISTED = 12  # labels of events
_LEAST_SHOWN_WEIGHT = 0.005  # what rounds to 1%


def fitted_params(fitted: FittedSeries) -> dict[str, Any]:
    ranking, best = _ranking(fitted)
    history = fitted.history
    steps = slice(history.start, None)
    covariates = history.covariates[steps]
    y = cast(Ensemble, fitted.model).events.hidden_from(history.values[steps], covariates)
    y, covariates = best.preprocessor.transform(y, covariates)
    d_path = fitted.on_labels(best.model.trace(y, covariates).d, "d")
    d_path.attrs["note"] = (
        f"This is the d of the member {ranking['model'].iloc[0]!r}, which has "
        f"{ranking['weight'].iloc[0]:.0%} of the weight. It does not estimate the series' memory."
    )
    choices = ranking.iloc[0].drop(["weight", "score", "failure"], errors="ignore").to_dict()
    return choices | {"d_path": d_path, "ranking": ranking} | _effect_tables(fitted)


def summary(fitted: FittedSeries, title: str) -> Summary:
    ensemble = cast(Ensemble, fitted.model)
    ranking, best = _ranking(fitted)
    y, covariates = fitted.history.arrays(fitted.estimated_at)
    halted = np.isnan(ensemble.events.without_halts(y)).sum() - np.isnan(y).sum()
    y = ensemble.events.hidden_from(y, covariates)
    residuals = best.model.residuals(*best.preprocessor.transform(y, covariates))

    statistics: dict[str, float | str] = {"observations": len(residuals)}
    statistics |= describe_season(_leading_season(ensemble, best)) or {"season": "none"}
    statistics |= _findings(ranking)
    if fitted.history.columns and "uses_X" in ranking:
        share = ranking.loc[ranking["uses_X"], "weight"].sum()
        statistics["regressors"] = f"members that use them have {share:.0%} of the weight"
    statistics |= _calendar_findings(ensemble)
    if len(ensemble.events.steps):
        steps = fitted.history.start + ensemble.events.steps
        labels = fitted.history.timeline.labels_at(steps[steps < len(fitted.history)])
        statistics["left out, as an event that has passed"] = _listed(labels)
    if halted:
        statistics["left out, as y stood still"] = f"{halted} values"
    if ensemble.support.hurdle is not None:
        statistics["intermittent"] = "the members forecast the mean, and a hurdle model the rest"
    statistics["score"] = (
        "the running loss with a penalty for parameters, divided by the lowest. "
        "Only some candidates are kept, so ranks skip; each takes the weight of those most like it"
    )
    statistics["d"] = (
        "each member's own, as is d_path, and not the series' d: some members fix it, and in "
        "others ARMA terms absorb it. To estimate d, use FIForecaster or diagnostics.local_whittle"
    )

    spec = best.model.spec
    # A long autoregression has few coefficients of its own, as HAR has four.
    fitted_terms = min(sum(spec.order), 4) + 2 * bool(spec.period) + (spec.d0 is None)
    diagnostics = diagnose(residuals, fitted_terms, spec.variance)
    columns = [column for column in _SHOWN_COLUMNS if column in ranking]
    shown = ranking.loc[ranking["weight"] >= _LEAST_SHOWN_WEIGHT, columns]
    shown = shown.round({"weight": 2, "score": 3, "d": 2})
    tables = _effect_tables(fitted)
    return Summary(title, statistics, ranking, diagnostics, shown, **tables)


def components(fitted: FittedSeries) -> Components:
    """Return the view of the member with the most weight, among those that found the most."""
    ensemble = cast(Ensemble, fitted.model)
    weights = ensemble.rule.ranking_columns(ensemble.split(fitted.origin).rule[0])["weight"]

    def merit(row: int) -> tuple[bool, bool, float]:
        preprocessor = ensemble.members[row].preprocessor
        uses_x = bool(preprocessor.effects.terms) and weights[row] > 0
        return uses_x, bool(preprocessor.season.mean) and weights[row] > 0, weights[row]

    member = ensemble.members[max(range(len(weights)), key=merit)]
    return Components(member, *fitted.history.arrays(), fitted.history.regressors.dummy_positions)


def _effect_tables(fitted: FittedSeries) -> dict[str, pd.DataFrame]:
    """Return a row for each regressor, and one for each holiday."""
    found = components(fitted)
    columns = fitted.history.columns
    regressors = pd.DataFrame(
        [found.regressor(position)[:3] for position in range(len(columns))],
        pd.Index(columns, tupleize_cols=False, name="regressor"),
        ["effect", "std_error", "delay"],
        dtype=float,
    )
    holidays = pd.DataFrame(found.holidays(), columns=["holiday", "effect", "std_error", "steps"])
    return {
        "regressors": regressors,
        "holidays": holidays.set_index("holiday").astype(_HOLIDAY_TYPES),
    }


def _calendar_findings(ensemble: Ensemble) -> dict[str, str]:
    """Say which counts of days a series of months or quarters follows."""
    findings = {}
    for preprocessor in ensemble.preprocessors:
        calendar = preprocessor.effects.calendar
        if not isinstance(calendar, Periods):
            continue
        period = "month" if calendar.span.length == 1 else "quarter"
        if calendar.has_length:
            findings[f"{period}'s length"] = f"y follows the number of days in its {period}"
        if calendar.has_weekdays:
            findings["working days"] = f"y follows how often each weekday falls in its {period}"
        if calendar.days_off:
            findings["working days"] += ", and the public holidays among the working days"
    return findings


def _listed(labels: pd.Index) -> str:
    text = ", ".join(labels[-_MOST_LISTED:].astype(str))
    if len(labels) > _MOST_LISTED:
        return f"{len(labels) - _MOST_LISTED} earlier values, and {text}"
    return text


def _leading_season(ensemble: Ensemble, best: Member) -> Season:
    """Return the best member's season or, if it follows one by lags alone, another member's."""
    for member in (best, *ensemble.members):
        if member.preprocessor.season.cycles:
            return member.preprocessor.season
    return NO_SEASON


def _findings(ranking: pd.DataFrame) -> dict[str, str]:
    """Say how much of the weight lies on a trend, and on each transform."""
    on_trend = ranking.loc[ranking["mean"] == "trend", "weight"].sum()
    trend = "none"
    if on_trend >= _LEAST_SHOWN_WEIGHT:
        trend = f"members with a drift or a line have {on_trend:.0%} of the weight"
    shares = []
    by_transform = ranking.groupby("transform")["weight"].sum()
    for transform, weight in by_transform.sort_values(ascending=False).items():
        if weight >= _LEAST_SHOWN_WEIGHT:
            shares.append(f"{transform} ({weight:.0%})")
    return {"trend": trend, "transform": ", ".join(shares)}


def _ranking(fitted: FittedSeries) -> tuple[pd.DataFrame, Member]:
    """Return the candidates as they stand now, the best first, and that best member."""
    ensemble = cast(Ensemble, fitted.model)
    ranking = pd.DataFrame(ensemble.ranking)
    member_rows = ranking.index[: len(ensemble.members)]
    rule_state = ensemble.split(fitted.origin).rule[0]
    for column, values in ensemble.rule.ranking_columns(rule_state).items():
        ranking.loc[member_rows, column] = values

    best = int(np.argmin(ranking.loc[member_rows, "score"]))
    others = ranking.drop(best).sort_values("score", kind="stable").index
    ranks = pd.RangeIndex(1, len(ranking) + 1, name="rank")
    return ranking.loc[[best, *others]].set_axis(ranks), ensemble.members[best]
