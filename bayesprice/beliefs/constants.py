"""Every tuning constant of the filters, with its reason."""

from typing import NamedTuple


class Constants(NamedTuple):
    """Part of a `Specification`. Variances of log units are in multiples of σ² unless said otherwise."""

    # Priors.
    noise_guess: float = 0.5  # σ² before any data: noisier than most shops, so first sales are not overread
    noise_weight: float = 1.0  # observations that the guess is worth, so that two residuals overturn it
    factor_weight: float = 6.0  # the same for a factor on a model's own variance, which should be near 1
    fixed_factor_weight: float = 20.0  # more if the model has no noise parameter, as the user then claims 1
    slope_spread: float = 5.0  # of the elasticity: wide enough for any that has been published
    term_variance: float = 400.0  # of a named covariate's effect: all but flat
    count_term_variance: float = 4.0  # the same in the level's own units, where σ² is not integrated out
    pooled_variance: float = 16.0  # of a pooled term, not over σ². The shop's prior later takes its place
    recent_visits: float = 10.0  # periods that forecast visitors under drift

    # Outliers. Normal noise passes 3 standard deviations in 0.3% of periods, so little is lost.
    outlier_sds: float = 3.0
    outlier_dof: float = 6.0  # the threshold's square is doubled when σ² rests on this few periods
    outlier_chance: float = 0.01  # of a jump that lasts one period, which must not pass for a step change
    least_weight: float = 1e-3  # so that a period that was set aside still shows in the diagnostics

    # Drift. Rates are the variance per period of the level and of the elasticity; the first is no drift.
    rates: tuple[tuple[float, float], ...] = (
        (0, 0),
        (0.003, 0),
        (0.03, 0),
        (0.2, 0),
        (1.5, 0),
        (0.001, 0.002),
        (0.03, 0.05),
    )
    rate_chances: tuple[float, ...] = (0.7, 0.08, 0.05, 0.04, 0.02, 0.08, 0.03)  # most demand is steady
    switching: float = 0.001  # the chance per period of another rate, so that none is ever ruled out
    diffuse: float = 50.0  # a prediction this much vaguer than the noise says nothing about the noise
    largest_square: float = 16.0  # working residuals of counts are skewed, so one adds only this much to σ²
    typical_periods: float = 20.0  # over which a usual period's variance is averaged

    # Step changes.
    hazard: float = 0.004  # per period: about one in five years of weeks
    convincing_odds: float = 5.0  # a false alarm throws away the whole history
    convincing_periods: int = 3  # so that one or two odd periods are never a change
    level_jump: float = 2.0  # the variance of a step in log demand: a factor of four is ordinary
    noise_jump: float = 4.0  # and this many σ² more, so that a step stands out from the noise
    slope_survives: float = 0.3  # the chance that a step change left the slope as it was
    unseen_share: float = 0.05  # of step changes, which turn the curve about the going price
    recent_prices: float = 10.0  # periods that make up the going price

    # Models that are not conjugate.
    settling: int = 6  # first periods, in which linearising is unsafe and nothing can be called odd
    window: int = 12  # periods that are refitted online; a longer window changes estimates by under 0.1 sd
    bent_window: int = 32  # the same for a curve that bends in its parameters, whose mode settles later
    head_start: float = 2.0  # log odds for a model's simplest layout, since Laplace flatters the others
    primed_periods: float = 20.0  # a file's filters start with 1 / (periods + this) of the whole fit

    # Outages.
    outage_begins: float = 0.01  # per period, as in the real files
    outage_goes_on: float = 0.7
    longest_outage: int = 20  # periods; past that, demand has gone
    good_seller: float = 8.0  # expected units below which an empty period needs no explaining
    trickle_fit: float = 0.3  # how well an outage explains a trickle, where it explains no sales with 1
    tried_fading: float = 0.99  # per period, of the dearest price that has sold
    tried_leeway: float = 1.05  # a price up to this multiple of that one counts as tried

    # A whole history.
    rehearsed: int = 32  # first periods that are also run backwards, enough to learn σ²
    early: int = 10  # and the first of them, which take their robustness weight from that run


DEFAULTS = Constants()
