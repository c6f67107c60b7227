"""Fitting and scoring the candidates, in stages that spare the time of hopeless ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from sktime_tvfi._auto.approximate import LASTING_SHARE
from sktime_tvfi._auto.candidates import PLAIN_FI, Candidate, CandidateModel, Probe
from sktime_tvfi._auto.exponential_weights import learning_rates, log_scores, overall_scores
from sktime_tvfi._auto.forms import PreparedSeries
from sktime_tvfi._auto.members import Member
from sktime_tvfi._auto.rolling import FilterPass
from sktime_tvfi._auto.scoring import CandidateScores, RollingOriginEvaluation
from sktime_tvfi._auto.settings import Settings
from sktime_tvfi._auto.width import final_prediction_factor
from sktime_tvfi._base.types import Floats, Value
from sktime_tvfi._filter.model import Model
from sktime_tvfi._filter.spec import Spec
from sktime_tvfi._seasonal.outliers import outlier_limit

# After a crash, the size of the season and of the shocks may fall with the level, or stay.
RESERVE_SCALES = ("none", "log")
_GAP_TOLERANCE = 1e-4  # of a variance; far less than members differ by, and it soon ends the cost
_BOUND_MARGIN = 0.01  # of the range of d


class UnusableFitError(ArithmeticError):
    """A candidate was fitted, but cannot be trusted to forecast."""


@dataclass(frozen=True, eq=False)
class Contestant:
    """A candidate, fitted to one form of the series and scored."""

    candidate: Candidate
    series: PreparedSeries
    member: Member
    scores: CandidateScores
    fit: CandidateModel
    impulse_response: Floats
    last_d: float


@dataclass(frozen=True, eq=False)
class FailedCandidate:
    """A candidate whose fit or forecasts broke down."""

    candidate: Candidate
    series: PreparedSeries
    reason: str


class Contest:
    """The candidates that have been tried on a series so far."""

    def __init__(
        self,
        candidates: Sequence[Candidate],
        evaluation: RollingOriginEvaluation,
        settings: Settings,
    ) -> None:
        self.candidates = candidates
        self.evaluation = evaluation
        self.settings = settings
        self.rates = learning_rates(evaluation.observations, evaluation.horizons, settings)
        self.fitted: list[Contestant] = []
        self.failed: list[FailedCandidate] = []
        self._penalties: list[Floats] = []
        self._tried: set[tuple[Candidate, PreparedSeries]] = set()

    def run(self, forms: list[PreparedSeries]) -> None:
        """Give every form one probe of each kind, and the best form every candidate.

        Each reserve scale's best form also gets the reserves.
        """
        for series in forms:
            if series.is_flat:
                self._try(PLAIN_FI, series)
        forms = [series for series in forms if not series.is_flat]

        probes = [candidate for candidate in self.candidates if candidate.probe]
        for series, kind in product(forms, Probe):
            for candidate in probes:
                if candidate.probe is kind and self._try(candidate, series):
                    break
        for series in self._ranked(forms)[:1]:
            for candidate in self.candidates:
                self._try(candidate, series)

        ranked = self._ranked(forms)
        reserves = [candidate for candidate in self.candidates if candidate.in_reserve]
        for scale in RESERVE_SCALES:
            on_scale = [series for series in ranked if series.preprocessor.scale.name == scale]
            for series, candidate in product(on_scale[:1], reserves):
                self._try(candidate, series)

    def _ranked(self, forms: list[PreparedSeries]) -> list[PreparedSeries]:
        """Sort forms by their best candidate's score so far."""
        best = dict.fromkeys(forms, np.inf)
        if self.fitted:
            for fitted, score in zip(self.fitted, self.overall_scores(), strict=True):
                if fitted.series in best:
                    best[fitted.series] = min(best[fitted.series], score)
        return sorted(forms, key=lambda series: best[series])

    # Each of these is (fitted candidates, horizons).

    def losses(self) -> Floats:
        losses = np.array([fitted.scores.losses for fitted in self.fitted])
        return losses + self.evaluation.negligible_loss

    def penalties(self) -> Floats:
        return np.array(self._penalties)

    def log_scores(self) -> Floats:
        losses = self.losses()
        return log_scores(losses / losses.min(axis=0), self.penalties(), self.settings)

    def overall_scores(self) -> Floats:
        """Return each fitted candidate's penalised CRPS over the best one's."""
        return overall_scores(self.log_scores(), self.rates)

    def _try(self, candidate: Candidate, series: PreparedSeries) -> bool:
        """Fit and score a candidate unless it has been tried, and say whether it joined."""
        if (candidate, series) in self._tried:
            return False
        self._tried.add((candidate, series))
        try:
            with np.errstate(all="ignore"):
                fitted = self._fit_and_score(candidate, series)
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            reason = f"{type(error).__name__}: {error}"
            self.failed.append(FailedCandidate(candidate, series, reason))
            return False
        if fitted is not None:
            self.fitted.append(fitted)
            self._penalties.append(self._penalties_of(fitted))
        return fitted is not None

    def _fit_and_score(self, candidate: Candidate, series: PreparedSeries) -> Contestant | None:
        settings = self.settings
        horizons = self.evaluation.horizons
        fit = candidate.fit(series)
        if fit is None:
            return None
        model = replace(fit.model, spec=replace(fit.model.spec, gap_tolerance=_GAP_TOLERANCE))
        run = FilterPass.of(model, series.y, series.covariates, horizon=int(horizons[-1]))
        model = _guarded_against_jumps(model, run)
        if np.any(np.abs(run.x - run.trace.mean) > model.spec.largest_error):
            run = FilterPass.of(model, series.y, series.covariates, horizon=int(horizons[-1]))
        residuals = ((run.x - run.trace.mean) / run.trace.sd)[series.fitter.observed]
        if not np.isfinite(residuals).all():
            raise UnusableFitError("its filter explodes")
        last_d = float(run.trace.d[-1])
        if _is_stuck(fit.model.spec, last_d):
            raise UnusableFitError(f"its d is stuck at a bound, {last_d:.2f}")

        member = Member.from_residuals(model, series.preprocessor, residuals, settings)
        member = replace(member, slope_span=fit.slope_span)
        scores = self.evaluation.score(member, run, series.adjustment)
        if not np.isfinite(scores.losses).all():
            raise UnusableFitError("its forecasts explode")
        return Contestant(candidate, series, member, scores, fit, run.impulse_response, last_d)

    def _penalties_of(self, fitted: Contestant) -> Floats:
        """Return what is added to the log loss at each horizon, for parameters and the prior."""
        settings = self.settings
        horizons = self.evaluation.horizons
        fit = fitted.fit
        series = fitted.series
        # An error in the level repeats at each step, so it counts (sum psi)^2 / sum psi^2 times.
        psi = fitted.impulse_response
        level_gains = (np.cumsum(psi) ** 2 / np.cumsum(psi**2))[horizons - 1]
        parameter_count: Value = settings.model_count_factor * fit.parameter_count
        parameter_count += settings.season_count_factor * series.season_count
        parameter_count += (
            settings.level_count_factor * fit.level_count * np.maximum(level_gains - 1, 0)
        )
        penalties = np.log(final_prediction_factor(series.count, parameter_count))
        return np.asarray(penalties - series.log_prior / self.rates[0])


def _guarded_against_jumps(model: Model, run: FilterPass) -> Model:
    """Where errors last or grow, let an outlier among them move the level alone."""
    may_have_unit_root = model.spec.moving and model.spec.d_bounds[1] >= 1
    if not may_have_unit_root and run.impulse_response[-1] < LASTING_SHARE:
        return model
    errors = (run.x - run.trace.mean) / run.trace.widening
    largest_error = outlier_limit(errors[~np.isnan(errors)])
    return replace(model, spec=replace(model.spec, largest_error=largest_error))


def _is_stuck(spec: Spec, d: float) -> bool:
    """Say whether an estimated d lies against a bound, which shows that the model is wrong."""
    low, high = spec.d_bounds
    margin = _BOUND_MARGIN * (high - low)
    return spec.d0 is None and not low + margin < d < high - margin
