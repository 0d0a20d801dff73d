"""How noisy a signal is (algorithm.md, 3)."""

import math

import numpy as np

from gnss_attitude import tuning
from gnss_attitude.arrays import Array
from gnss_attitude.measurement.observations import AlignedObservations
from gnss_attitude.statistics import variance_factor


def noise_factor(elevation_rad: Array, cn0_dbhz: Array) -> Array:
    """A signal's deviation as a multiple of that of a strong one at the zenith.

    Multipath grows towards the horizon. Tracking noise goes inversely with C/N0, and where a file
    gives none (NaN), elevation stands in for it.
    """
    low = np.maximum(np.sin(elevation_rad), 0.05) ** -2
    weak = np.exp((tuning.STRONG_DBHZ - cn0_dbhz) * (math.log(10) / 10))
    tracking = np.where(np.isnan(weak), low, weak)
    return np.sqrt(tuning.STEADY_NOISE + tuning.MULTIPATH_NOISE * low + tuning.TRACKING_NOISE * tracking)


class NoiseLevel:
    """What past fixes say about the phase noise, as a multiple of phase_sigma_m."""

    def __init__(self) -> None:
        self.scale = 1.0
        self._chi2 = self._dof = tuning.NOISE_PRIOR_DOF

    def scaled(self, aligned: AlignedObservations) -> AlignedObservations:
        scaled = aligned.copy()
        scaled.phase_sigma_m = aligned.phase_sigma_m * self.scale
        return scaled

    def learn(self, chi2: float, dof: int, independence: float) -> None:
        """From a fix on scaled observations."""
        chi2 /= variance_factor(chi2, dof)  # under Student's t, a poor epoch counts for less
        fade = math.exp(-independence * dof / tuning.NOISE_MEMORY_DOF)
        self._chi2 = fade * self._chi2 + independence * chi2 * self.scale**2
        self._dof = fade * self._dof + independence * dof
        least, most = tuning.NOISE_SCALE_BOUNDS
        self.scale = min(max(math.sqrt(self._chi2 / self._dof), least), most)
