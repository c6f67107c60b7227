"""The numbers that tune Auto's choices and weights.

"Tuned" marks a value chosen on the measures of docs/accuracy.md, where halving or doubling it
cost about 0.5% or less. `make ablation` shows what each mechanism is worth.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sktime_tvfi._base.types import Integers

NEVER = 10**12  # observations: more than any series has


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What several of Auto's parts share, what the ablation varies, and what a saved Auto carries.

    A number that only one function needs stands beside that function. A half-life is a share of the
    series' length.
    """

    # Forms of the series.
    #: Whether a non-negative series is also modelled by its logarithm.
    tries_transforms: bool = True
    #: The log of the prior weight of the log scale, which suits most positive series. Tuned.
    log_scale_log_prior: float = 0.5
    #: Observations for a season of the recent past. Fewer leave a pattern little time to drift.
    fewest_for_recent_season: int = 200
    #: The half-life of a row in a season of the recent past. Tuned.
    recent_half_life: float = 0.2
    #: The log of a recent season's prior weight. It is fitted just where it is scored. Tuned.
    recent_season_log_prior: float = -0.5

    # Effects.
    #: Whether the dates are searched for holidays, and for the effects of a month's days.
    seeks_holidays: bool = True
    #: The holidays whose likelihood counts in a form's prior weight: about a year's. All of them
    #: would leave one scale alone, and an average of scales does better on the other days.
    holidays_as_evidence: float = 10.0

    # Events that have passed.
    #: In robust sds from a running median. Even t shocks with 4 degrees of freedom seldom reach it.
    event_size: float = 8.0
    #: Events. With more, the forecasts expect others to come.
    most_rare_events: int = 2
    #: Observations. With fewer, the usual distance from the median is itself a guess.
    fewest_for_events: int = 24

    # Intermittent series.
    #: The share of zeros, about that of Syntetos, Boylan and Croston's (2005) intermittent demand.
    intermittent_zeros: float = 0.25
    #: The mean steps in a spell of amounts. Rain has under 3, and a working week has 5.
    intermittent_spell: float = 4.0

    # Candidates.
    #: Observations for a moving variance, whose estimate is noise on fewer.
    fewest_for_moving_variance: int = 100
    #: The log-likelihood that a moving d must gain: about the 98% point for 2 terms.
    clear_gain: float = 4.0
    #: Residuals. With fewer, their own shape is noisier than the Normal is wrong.
    fewest_for_empirical_shocks: int = 100

    # Scoring on the training data.
    #: Steps ahead, a factor of about 4 apart. Weights change little within such a factor.
    scored_horizons: tuple[int, ...] = (1, 3, 12, 48, 192)
    #: The longest horizon, as a share of the series. It leaves about three separate forecasts.
    longest_horizon_share: float = 0.25
    #: Values forecast. More take time, and their errors overlap at all but the first horizons.
    most_targets: int = 256
    #: Steps left out at the start, where the filter still takes the past to equal the mean.
    warm_up: int = 60
    #: How many parameters each counts as in Akaike's penalty: one of a model, one of a season, and
    #: one of the level for each step that it is repeated. Tuned.
    model_count_factor: float = 0.7
    season_count_factor: float = 1.2
    level_count_factor: float = 1.5
    #: A recent season's parameters over a fixed one's, as fewer rows count. Tuned.
    recent_season_count_factor: float = 1.5

    # Selection.
    #: Members, reserves included. Six that stand for the rest scored as well as all candidates.
    most_members: int = 9

    # Combination. Forecasts after the fit depend on these, so a saved Auto carries them.
    #: Whether members are scored by the squared error, and not by the CRPS.
    squared_loss: bool = False
    #: The half-life of an outcome. Tuned.
    outcome_half_life: float = 0.25
    #: The weight of an outcome after the fit, which the estimates have not seen. Tuned.
    out_of_sample_weight: float = 2.0
    #: At n = 500 and one step, a CRPS higher by 1 / this costs a factor e in weight. Tuned.
    learning_rate: float = 22.0
    #: The powers of the observations and of the horizon in that rate. Independent errors would give
    #: 1/2 for both. Tuned.
    rate_growth_with_length: float = 0.35
    rate_fall_with_horizon: float = 0.33
    #: The share of a horizon's score that is the mean over all horizons, which steadies it. Tuned.
    horizon_pooling: float = 0.6
    #: The share of the largest weight below which a member is not simulated. It saves time.
    negligible_weight: float = 0.03
    #: In typical losses. Where even the best member loses more, all are scaled down.
    largest_loss: float = 10.0
    #: One-step outcomes that it takes to correct the width by half of its error. Tuned.
    width_prior_outcomes: float = 15.0
    #: The power of the horizon by which it takes more outcomes to narrow a forecast; to widen one,
    #: it is 1/2. A random walk's errors overlap for the whole horizon, and a fit flatters them.
    narrowing_overlap: float = 1.0
    #: The widening for errors in the estimates, times the observations. It brings the intervals
    #: of simulated FI, with 60 values, near their coverage.
    estimation_error: float = 5.0

    def horizons_for(self, length: int) -> Integers:
        """Return the steps ahead at which a series of this length is scored."""
        longest = max(int(length * self.longest_horizon_share), 1)
        return np.unique(np.minimum(self.scored_horizons, longest))

    def for_the_mean_alone(self) -> Self:
        """Return settings under which members are plain least squares, and so unbiased."""
        return replace(
            self,
            tries_transforms=False,
            fewest_for_events=NEVER,
            seeks_holidays=False,
            fewest_for_moving_variance=NEVER,
            fewest_for_empirical_shocks=NEVER,
            squared_loss=True,
            largest_loss=1e6,  # scaling down the amounts' losses would favour forecasts of 0
            # Noise makes up nearly all of each squared error, so small gaps mean much. This is the
            # Normal likelihood's own rate: half of the outcomes that count at 500 observations.
            learning_rate=90.0,
        )


DEFAULT_SETTINGS = Settings()
