"""Building an ensemble: from the candidates' scores to members and their first weights."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from sktime_tvfi._auto.candidates import CANDIDATES, PLAIN_FI, Candidate
from sktime_tvfi._auto.combination import DiscountedLosses, EqualWeights
from sktime_tvfi._auto.contest import RESERVE_SCALES, Contest, Contestant
from sktime_tvfi._auto.ensemble import Ensemble
from sktime_tvfi._auto.events import Events
from sktime_tvfi._auto.exponential_weights import ExponentialWeights
from sktime_tvfi._auto.forms import Hints, PreparedSeries, prepare
from sktime_tvfi._auto.hurdle import Hurdle, is_intermittent
from sktime_tvfi._auto.members import Member
from sktime_tvfi._auto.outcomes import Outcomes
from sktime_tvfi._auto.preprocessing import Preprocessor
from sktime_tvfi._auto.ranking import describe_failed, describe_fitted, describe_member
from sktime_tvfi._auto.reduction import forecast_distances, forward_selection
from sktime_tvfi._auto.scoring import RollingOriginEvaluation
from sktime_tvfi._auto.settings import DEFAULT_SETTINGS, Settings
from sktime_tvfi._auto.support import Support
from sktime_tvfi._auto.width import final_prediction_factor
from sktime_tvfi._base.types import Floats
from sktime_tvfi._covariates import Covariates
from sktime_tvfi._effects.effects import NO_EFFECTS
from sktime_tvfi._effects.terms import Column, columns_of
from sktime_tvfi._estimation.mle import maximum_likelihood
from sktime_tvfi._estimation.regression import Regression
from sktime_tvfi._filter.halts import can_halt, without_halts
from sktime_tvfi._filter.spec import Spec
from sktime_tvfi._least_squares import estimable_columns
from sktime_tvfi._seasonal.fit import FEWEST_FOR_A_SEASON

_FEWEST_SPARE = 3  # observations beyond the coefficients, for least squares to mean anything
_LEAST_SHARE_OF_ZEROS = 0.01  # rarer zeros are no point mass
_PEGGED_SHARE = 0.1  # of the series; as for events, what lasts longer is its nature
_NEARLY = 0.2  # twice the error of a share that is estimated on a hundred values


def select(
    y: Floats,
    covariates: Covariates,
    hints: Hints,
    *,
    settings: Settings = DEFAULT_SETTINGS,
    candidates: Sequence[Candidate] = CANDIDATES,
) -> Ensemble:
    """Fit and weight the candidates."""
    values = y[~np.isnan(y)]
    all_columns = columns_of(range(covariates.exog.shape[1]), covariates.exog, hints.categories)
    columns = _estimable(all_columns, y, covariates)
    aliased = tuple(sorted(column.position for column in set(all_columns) - set(columns)))
    spare_observations = len(values) - 1 - len(columns)
    known = covariates
    if hints.past_only or spare_observations < _FEWEST_SPARE:
        known = covariates.without_regressors()
    is_flat = Regression(Spec(), y, known.exog).ordinary().scale == 0
    if is_flat or len(values) < FEWEST_FOR_A_SEASON:
        return replace(_plain_fi(y, known), past_only=hints.past_only, aliased_columns=aliased)
    hints = hints._replace(columns=columns)
    ensemble = _weighted_candidates(y, covariates, hints, settings, candidates)
    return replace(ensemble, past_only=hints.past_only, aliased_columns=aliased)


def _estimable(columns: list[Column], y: Floats, covariates: Covariates) -> tuple[Column, ...]:
    """Leave out the regressors that are constant or collinear, if there are the rows to tell."""
    if not columns:
        return ()
    observed = ~np.isnan(y)
    exog = np.column_stack([column.values(covariates.exog)[observed] for column in columns])
    estimable = np.ptp(exog, axis=0) > 0
    if len(columns) < len(exog) - 1:
        estimable = estimable_columns(exog, exog[0] + np.mean(exog - exog[0], axis=0), y[observed])
    return tuple(compress(columns, estimable))


def _weighted_candidates(
    y: Floats,
    covariates: Covariates,
    hints: Hints,
    settings: Settings,
    candidates: Sequence[Candidate],
) -> Ensemble:
    values = y[~np.isnan(y)]
    intermittent = is_intermittent(values, settings)
    if intermittent:
        settings = settings.for_the_mean_alone()
    forms = prepare(y, covariates, hints, settings)
    skips_halts = _skips_halts(y, forms)
    seen = Events(skips_halts=skips_halts).without_halts(y)
    if not np.array_equal(seen, y, equal_nan=True):  # a halt would make other values look odd
        forms = prepare(seen, covariates, hints, settings)
    events = replace(_events(forms, settings), skips_halts=skips_halts)
    y = events.hidden_from(y, covariates)
    if not np.array_equal(seen, y, equal_nan=True):
        forms = prepare(y, covariates, hints, settings)

    evaluation = RollingOriginEvaluation(y, settings)
    contest = Contest(candidates, evaluation, settings)
    contest.run(forms)
    failures = [describe_failed(failed) for failed in contest.failed]
    if not contest.fitted:
        plain = _plain_fi(y, covariates.without_regressors())
        return replace(plain, ranking=plain.ranking + failures)

    chosen, rule = _members_and_rule(contest)
    scores = dict(zip(contest.fitted, contest.overall_scores(), strict=True))
    left_out = [fitted for fitted in contest.fitted if fitted not in chosen]
    one_step_weights = rule.weights_for(rule.first.losses, rule.horizons)[:, 0]
    support = Support(floor_at_zero=bool(values.min() >= 0))
    if intermittent:
        support = replace(support, hurdle=Hurdle.fit(y, _one_step_means(chosen, one_step_weights)))
    else:
        support = replace(support, zero_below=_zero_threshold(chosen, one_step_weights, evaluation))
    events = replace(events, lasting_model=chosen[0].member.model)
    ranking = [describe_fitted(fitted, scores[fitted]) for fitted in chosen + left_out] + failures
    return Ensemble(tuple(fitted.member for fitted in chosen), rule, ranking, support, events)


def _skips_halts(y: Floats, forms: list[PreparedSeries]) -> bool:
    """Say whether a stretch of equal values would pass for a time with no risk.

    Under a season it leaves errors, or is part of the pattern. If it fills most of the series, or
    all of its last part, it is the series' nature, as for a pegged rate.
    """
    if not forms[0].fitter.variance.process.moves or not can_halt(y):
        return False
    has_season = any(series.seasonality != "none" for series in forms)
    is_halted = np.isnan(without_halts(y)[~np.isnan(y)])
    is_pegged = is_halted.mean() > 0.5 or is_halted[-int(_PEGGED_SHARE * len(is_halted)) :].all()
    return not (has_season or is_pegged)


def _events(forms: list[PreparedSeries], settings: Settings) -> Events:
    """Find the events that neither season nor effects explain."""
    series = forms[0]
    if len(forms) > 1 and forms[1].seasonality == "fixed":
        series = forms[1]
    if series.is_flat or series.count < settings.fewest_for_events:
        return Events()
    events = Events.fit(series.y, series.preprocessor, settings)
    # In returns an error is gone at once, and in prices it stays whole. There the members know what
    # to make of an odd value, and their variance must see it.
    fitter = series.fitter
    if fitter.variance.process.moves and not _NEARLY < fitter.lasting_share < 1 - _NEARLY:
        return events
    return events.with_odd_values(series.y)


def _members_and_rule(contest: Contest) -> tuple[list[Contestant], ExponentialWeights]:
    """Weight all candidates, choose members to stand for them, and start the rule from there."""
    evaluation = contest.evaluation
    settings = contest.settings
    losses = contest.losses()
    typical_losses = losses.min(axis=0)
    own_log_weights = -contest.rates * contest.log_scores()

    outcomes = Outcomes.stacked([fitted.scores.outcomes for fitted in contest.fitted])
    distances = forecast_distances(outcomes, evaluation.weights)
    best = int(contest.overall_scores().argmin())
    required = [best, *_reserves(contest)]
    inherited = forward_selection(own_log_weights, distances, required, settings.most_members)
    rows = list(inherited)

    count = evaluation.discounted_count
    no_misses = np.zeros(len(typical_losses))
    rule = ExponentialWeights(
        length=len(evaluation.y),
        observations=evaluation.observations,
        horizons=evaluation.horizons,
        typical_losses=typical_losses,
        penalties=contest.penalties()[rows],
        # What a member inherits becomes part of its prior, and its own losses go on from there.
        log_priors=np.array(list(inherited.values())) - own_log_weights[rows],
        first=DiscountedLosses(count * losses[rows] / typical_losses, no_misses, np.array([count])),
        settings=settings,
    )
    weights = rule.weights_for(rule.first.losses, rule.horizons)
    misses = Outcomes(*(array[:, rows] for array in outcomes)).relative_misses(weights)
    mean_misses = np.sum(evaluation.weights * misses, axis=0)
    if contest.fitted[best].series.fitter.variance.process.moves:
        # Such a variance has the right size at one step, so a miss there is the luck of which
        # values were scored. The other horizons score the same values, and share that luck.
        mean_misses /= max(mean_misses[0], np.finfo(float).tiny)
    excess_misses = count * (mean_misses - 1)
    rule = replace(rule, first=rule.first._replace(excess_misses=excess_misses))
    return [contest.fitted[row] for row in rows], rule


def _reserves(contest: Contest) -> list[int]:
    """Return the rows of the candidates that take over if the series changes.

    They are the best with no fixed season, and the best reserve on each of the reserve scales.
    With effects, each scale keeps its best, as the scales differ most on days that are not scored.
    """
    best_by_role: dict[str, int] = {}
    for row in np.argsort(contest.overall_scores(), kind="stable").tolist():
        fitted = contest.fitted[row]
        scale = fitted.member.preprocessor.scale.name
        if fitted.candidate.in_reserve and scale in RESERVE_SCALES:
            best_by_role.setdefault(scale, row)
        if fitted.member.preprocessor.effects is not NO_EFFECTS:
            best_by_role.setdefault(f"effects, {scale}", row)
        if fitted.series.seasonality == "none":
            best_by_role.setdefault("no season", row)
    return list(best_by_role.values())


def _one_step_means(chosen: list[Contestant], weights: Floats) -> Floats:
    """Return the weighted one-step forecasts of members that have no transform."""
    total = np.zeros(len(chosen[0].series.y))
    for weight, fitted in zip(weights, chosen, strict=True):
        series = fitted.series
        adjusted = fitted.member.model.trace(series.y, series.covariates).mean
        total += weight * (series.adjustment.mean + series.adjustment.spread * adjusted)
    return total


def _zero_threshold(
    chosen: list[Contestant], weights: Floats, evaluation: RollingOriginEvaluation
) -> float:
    """Return the value below which the ensemble's one-step draws fall as often as y is 0.

    Averaging smears a point mass at 0 into small values, and this gathers it again.
    """
    share_of_zeros = float(np.sum(evaluation.weights[:, 0] * (evaluation.truth == 0)))
    if not _LEAST_SHARE_OF_ZEROS < share_of_zeros < 1:
        return 0.0
    draws = np.zeros(chosen[0].scores.quantiles[:, 0].shape)
    for weight, fitted in zip(weights, chosen, strict=True):
        if weight > 0:
            draws += weight * fitted.scores.quantiles[:, 0]
    counts = np.broadcast_to(evaluation.weights[:, :1], draws.shape)
    threshold = np.quantile(draws, share_of_zeros, weights=counts, method="inverted_cdf")
    return max(float(threshold), 1e-300)


def _plain_fi(y: Floats, covariates: Covariates) -> Ensemble:
    """Return plain FI, for a series that is too short or too flat to choose for."""
    model = maximum_likelihood(Spec(), y, covariates)
    parameter_count = 3 + len(model.coefficients)  # d, sigma and the mean
    shock_sd = final_prediction_factor(int(np.sum(~np.isnan(y))), parameter_count)
    member = Member(model, Preprocessor(), shock_sd=shock_sd)
    row = describe_member(member, name=PLAIN_FI.name, d=model.parameters.d0)
    # A few values can all be positive by chance, but seldom exactly 0.
    floor = bool(np.nanmin(y) == 0 and not model.is_flat)
    return Ensemble((member,), EqualWeights(1), [row], Support(floor), is_flat=model.is_flat)
