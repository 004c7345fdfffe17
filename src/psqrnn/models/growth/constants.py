"""The numbers that define the growth model. Each fitted model is saved with its own."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Constants:
    """The defaults are those of files that list none, so they never change; new fits use `CURRENT`."""

    # The baseline
    medium_half_life: float = 5.0  # of a trend, in years
    recent_half_life: float = 2.0
    noise_share: float = 0.5  # of the variance of growth, against which a trend is judged
    drift_share: float = 0.25  # of plain drift in the baseline
    jump: float = 2.2  # in median absolute deviations: 1.5 standard deviations of a normal change
    least_panel: int = 3  # units whose median change can be told from each one's own

    # The training rows
    warm_up: int = 3  # growth rates that a unit needs before it gives a row
    row_half_life: float = 8.0  # of a row's weight, in years
    window: int = 20  # origins; older ones would weigh little
    most_rows: int = 6_000  # a larger panel keeps an even sample of its origins and horizons,
    least_slots: int = 12  # but this many for each unit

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
    stages: int = 2  # of the trainer's smoothing; a shrunk model gains nothing from a sharper corner


CURRENT = Constants()
