"""The numbers that define the growth model. Each fitted model is saved with its own."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Constants:
    """The defaults are those of files that list none, so they never change; new fits use `CURRENT`."""

    # Trends, and the baseline that blends them alike for all units
    long_half_life: float | None = None  # of a trend, in years; None forgets nothing
    medium_half_life: float = 5.0
    recent_half_life: float = 2.0
    noise_share: float = 0.5  # of the variance of growth, against which a trend is judged
    drift_share: float = 0.25  # of plain drift in the baseline
    jump: float = 2.2  # in median absolute deviations: 1.5 standard deviations of a normal change
    least_panel: int = 3  # units whose median change can be told from each one's own
    panel_jumps: bool = True  # whether a jump is judged beside the panel's changes

    # The pooled trend, which takes that baseline's place
    pooled_trend: bool = False
    own_line: float = 0.5  # the weight of the recent line in a unit's trend,
    own_rate: float = 0.35  # and that of the long rate
    panel_line: float = 0.6  # the same in the panel's trend
    panel_rate: float = 0.2
    own_noise_share: float = 0.2  # of the variance of growth, against which a unit's trend is judged
    panel_noise_share: float = 1.0
    unit_difference: float = 1.5  # how much the variance between trends counts against a unit's variance,
    panel_difference: float = 1.0  # and against the panel's typical one
    most_difference: float = 10.0  # typical variances, at which the distance of one trend is capped
    like_variances: float = 2.0  # typical variances, up to which a unit weighs in full
    moment_half_life: float = 10.0  # of variances and autocorrelations, in years
    least_volatility: float = 1e-4
    mature_years: int = 7  # changes from which a unit counts in full
    prior_years: float = 7.0  # for which an autocorrelation of zero counts
    pooled_momentum: float = 0.5  # how far autocorrelations are pooled, relative to trends
    panel_deviations: float = 3.0  # standard errors at which half of a mean residual is corrected,
    own_deviations: float = 5.0  # the panel's and a unit's own
    bias_half_life: float = 15.0
    most_bias_share: float = 1.2  # of the correction, that one unit takes
    bias_origins: int = 5  # with one origin more than this, both of those double
    bias_steps: int = 5  # later years take this one's correction

    # The terms
    own_terms: bool = True  # whether the past growth of the target enters without a hidden layer too
    effects_below: float | None = None  # the lambda1 from which the units' effects are left out
    partial_drivers: bool = False  # whether drivers may be known ahead in part

    # The training rows
    warm_up: int = 3  # growth rates that a unit needs before it gives a row
    row_half_life: float = 8.0  # of a row's weight, in years
    window: int = 20  # origins; older ones would weigh little
    most_rows: int = 6_000  # a larger panel keeps an even sample of its origins and horizons,
    least_slots: int = 12  # but this many for each unit
    least_scale: float = 0.0  # of an earlier origin's volatility, as a share of the latest one

    # Shrinkage
    driver_scale: float = 0.55  # of a driver's terms against the response: the smaller, the more shrunk
    own_scale: float = 0.5  # the same for the target's own terms, which are already in its units
    most_deviations: float = 6.0  # to which a term is clipped
    linear_ridge: float = 0.006
    network_ridge: float = 0.0005
    small_sample_ridge: float = 1.2  # over the number of cases, added to both

    # The bands
    knots: int = 3  # levels at which beta is free
    prior_rows: float = 10.0  # how many rows the normal prior counts for
    widening: float = 1.15  # residuals in the training years are smaller than later errors

    # The solver
    stages: int = 2  # of the trainer's smoothing; a shrunk model gains nothing from a sharper corner
    plain_steps: int | None = None  # the most steps, with neither a hidden layer nor effects


VERSION_1 = Constants()
CURRENT = Constants(
    jump=1.9,
    panel_jumps=False,
    pooled_trend=True,
    own_terms=False,
    partial_drivers=True,
    effects_below=1.0,
    plain_steps=5,
    least_scale=0.1,
)
