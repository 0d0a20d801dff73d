"""Small pieces of statistics. Densities and probabilities are logarithms."""

import math
from typing import TypeVar

import numpy as np

from gnss_attitude import tuning
from gnss_attitude.arrays import Array

_Value = TypeVar("_Value", float, Array)

MEDIAN_TO_SIGMA = 1.48  # for the sizes of Gaussian values


def log_sum(logs: Array) -> float:
    return float(np.logaddexp.reduce(logs, initial=-np.inf))


def variance_factor(chi2: _Value, dof: float) -> _Value:
    """The phase variance that the residuals and the stated level suggest together, over the stated one."""
    return (tuning.NOISE_DOF + chi2) / (tuning.NOISE_DOF + dof)


def log_student(chi2: Array | float, dof: int, prior_dof: float = tuning.NOISE_DOF) -> Array:
    """Density of `dof` whitened residuals, whose common scale is known as well as `prior_dof` residuals would tell."""
    power = (prior_dof + dof) / 2
    norm = math.lgamma(power) - math.lgamma(prior_dof / 2) - dof / 2 * math.log(prior_dof * math.pi)
    return norm - power * np.log1p(chi2 / prior_dof)


def risk_from_log_odds(log_odds: float) -> float:
    """The probability of being wrong, from the log of the odds of wrong against right."""
    return 1 / (1 + math.exp(min(-log_odds, 700)))


def median(values: Array) -> float:
    """Of all elements but NaN, and NaN if there are no others. Of two in the middle it is the lower."""
    ordered = values.flatten()
    ordered.sort()  # NaN comes last
    return ordered.item(max(int(ordered.searchsorted(math.nan)) - 1, 0) // 2)


def row_medians(values: Array) -> Array:
    """For a few rows, such as one for each antenna."""
    return np.array([median(values[row]) for row in range(len(values))])


def student_tail(sigmas: Array, dof: float) -> Array:
    """The probability that Student's t exceeds these values. Within a quarter of it, from ten degrees of freedom on."""
    normal2 = (dof - 0.5) * np.log1p(sigmas * sigmas / dof)  # the square of the Gaussian value that is as rare
    tail = np.exp(-normal2 / 2) / (
        math.sqrt(2 * math.pi) * (0.661 * np.sqrt(normal2) + 0.339 * np.sqrt(normal2 + 5.51))
    )
    return np.where(sigmas > 0, tail, 1 - tail)
