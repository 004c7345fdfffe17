"""Define the constants of the growth model. docs/methods.md gives the formulas in which they appear.

A unit is one series of the panel, and a driver is an exogenous variable. "Own" refers to one unit and "panel"
to the mean of all. In the names, `most_` marks a maximum and `least_` a minimum.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Constants:
    """The defaults are what a new fit uses. Each fitted model is saved with its values, under these names.

    Files of formats 1 and 2 may not list them, so a changed default or a new field also needs its old value
    in `io/checkpoint/migration/growth.py`. Half-lives are in years.
    """

    # Exponentially weighted growth rates
    long_half_life: float | None = None  # None weights all years equally
    medium_half_life: float = 5.0
    recent_half_life: float = 2.0
    jump: float = 1.9  # yearly changes are winsorised at this many median absolute deviations
    panel_jumps: bool = False  # whether the panel's median change is subtracted before winsorising
    least_panel: int = 3  # the fewest units for which `panel_jumps` applies

    # The unpooled baseline, `Growth.baseline`
    noise_share: float = 0.5  # the share of the growth variance that shrinks the trend toward zero
    drift_share: float = 0.25  # the weight of plain drift

    # The pooled baseline, `PooledTrend.baseline`
    pooled_trend: bool = True  # whether it replaces the unpooled baseline
    own_line: float = 0.5  # the weight of the recent linear trend in a unit's trend
    own_rate: float = 0.35  # the weight of the long-run growth rate in a unit's trend
    panel_line: float = 0.6  # the weight of the recent linear trend in the panel's trend
    panel_rate: float = 0.2  # the weight of the long-run growth rate in the panel's trend
    own_noise_share: float = 0.2  # the share of the growth variance that shrinks a unit's trend
    panel_noise_share: float = 1.0  # the share of the growth variance that shrinks the panel's trend
    unit_difference: float = 1.5  # scales the between-unit variance against a unit's own variance
    panel_difference: float = 1.0  # scales the between-unit variance against the panel's mean variance
    most_difference: float = 10.0  # caps a trend's squared distance from the panel's, in mean variances
    like_variances: float = 2.0  # a unit with more than this many median variances is down-weighted
    moment_half_life: float = 10.0  # for estimating variances and autocorrelations
    least_volatility: float = 1e-4  # the floor on the standard deviation of growth
    mature_years: int = 7  # the number of yearly changes from which a unit has its full weight
    prior_years: float = 7.0  # the weight of the prior of zero autocorrelation, in years of data
    pooled_momentum: float = 0.5  # how strongly autocorrelations are pooled, relative to trends

    # Bias correction
    panel_deviations: float = 3.0  # the t statistic at which half of the panel's mean residual is corrected
    own_deviations: float = 5.0  # the t statistic at which half of a unit's mean residual is corrected
    bias_half_life: float = 15.0
    most_bias_share: float = 1.2  # the largest multiple of the panel's correction that one unit takes
    bias_origins: int = 5  # with only one origin more than this, both t thresholds double
    bias_steps: int = 5  # longer horizons reuse the correction at this one

    # Limits on compounding
    damping: float | None = 0.95  # the yearly factor on growth after `bias_steps` years; None for no limits
    later_recent: float = 0.75  # the weight, in that growth, of the growth forecast for the year before
    later_rate: float = 0.2  # the weight of the long-run growth rate in it
    later_noise_share: float = 0.5  # the share of the panel's growth variance that shrinks it toward zero
    fast_growth: float = 0.15  # yearly log growth above this rate fades from the second year on
    fast_damping: float = 0.7  # the yearly factor on that excess

    # Regression terms
    own_terms: bool = False  # whether the target's past growth is a term even without a hidden layer
    effects_below: float | None = 1.0  # fixed effects are fitted only below this lambda1; None for always
    partial_drivers: bool = True  # whether drivers may be known for only some of the forecast years
    bridges_drivers: bool = True  # whether a driver that is missing at the origin has an effect after it
    by_class: bool = True  # whether elasticities differ by customer class without the user's asking

    # Training rows
    training_steps: int | None = 5  # the longest horizon of a row; None for the horizon of the forecast
    warm_up: int = 3  # the number of yearly changes that a unit needs before it gives a row
    drops_gross_errors: bool = True  # whether rows that one unit's typo or break dominates are left out
    row_half_life: float = 8.0  # the half-life of a training row's weight
    window: int = 20  # the number of forecast origins used
    most_rows: int = 6_000  # a larger panel keeps an even sample of its origins and horizons
    least_slots: int = 12  # the fewest rows that this sample keeps for each unit
    least_scale: float = 0.1  # the floor on an earlier origin's volatility, as a share of the latest

    # Shrinkage
    driver_scale: float = 0.55  # the size of a driver's terms relative to the response; smaller shrinks more
    own_scale: float = 0.5  # the factor on the target's own terms, which are in the response's units
    most_deviations: float = 6.0  # a term is clipped at this multiple of its root mean square
    linear_ridge: float = 0.006
    network_ridge: float = 0.0005
    small_sample_ridge: float = 1.2  # divided by the rows per horizon, and added to both ridge penalties

    # Prediction intervals
    knots: int = 3  # the number of quantile levels at which beta is free
    prior_rows: float = 10.0  # the weight of the normal prior on the quantiles, in training rows
    widening: float = 1.15  # widens the intervals, since residuals understate out-of-sample errors

    # Solver
    stages: int = 2  # how many of the trainer's smoothing stages run; a shrunk model needs no more
    plain_steps: int | None = 5  # the step limit when there is neither a hidden layer nor fixed effects
