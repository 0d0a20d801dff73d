"""TRIAD: one baseline is matched exactly, and a second gives the turn about it (Herrero 2022)."""

import numpy as np

from gnss_attitude.attitude.baselines import FreeBaselines
from gnss_attitude.attitude.estimator import Attitude
from gnss_attitude.attitude.frames import two_vector_attitude
from gnss_attitude.attitude.from_baselines import BaselineEstimator
from gnss_attitude.rig.two_vectors import widest_pair


class TriadEstimator(BaselineEstimator):
    """Anchors on the longest baseline between any two antennas."""

    def fit(self, baselines: FreeBaselines) -> Attitude:
        antennas = np.eye(len(baselines.rows))[:, 1:]
        bases, tips = np.triu_indices(len(antennas), 1)
        pairs = antennas[tips] - antennas[bases]
        weights = pairs[widest_pair(pairs @ baselines.body_m)]
        return two_vector_attitude(weights @ baselines.body_m, *baselines.combined(weights))
