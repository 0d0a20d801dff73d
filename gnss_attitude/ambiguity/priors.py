"""What is known of the attitude before the phases speak: the pseudoranges, and the limit on tilt."""

import math

import numpy as np

from gnss_attitude.arrays import Array
from gnss_attitude.measurement.projection import centred, project
from gnss_attitude.measurement.table import Table

_CODE_DOF = 4.0  # the level of code noise varies far more between sites than that of phase
_CODE_FLOOR_M = 0.15  # per antenna: what no number of signals averages away
_WILD_SIGMAS = 5.0
_TILT_EDGE_RAD = math.radians(1.0)


class CodePrior:
    """The likelihood of the antennas' offsets under the pseudoranges, wild ones left out."""

    def __init__(self, table: Table) -> None:
        usable = table.usable
        cycles = table.code_m / table.wavelength_m
        # Code and phase noise keep one ratio over a table, so the phase's projection serves.
        precision = float(table.phase_sigma_m.sum() / table.code_sigma_m.sum()) ** 2
        eye = np.eye(table.body_m.size)
        reach_m = float(np.abs(table.body_m - table.body_m[0]).sum(1).max()) + 1.0
        for _ in range(2 + len(table.group) // 4):
            projection = project(table, usable)
            values = centred(projection, table, np.where(usable, cycles, np.nan))
            weighted, sensitivity = projection.weight @ values * precision, projection.weighted_design * precision
            normal, right, chi2 = projection.normal * precision, values @ sensitivity, float(values @ weighted)
            gain = sensitivity @ np.linalg.inv(normal + eye / reach_m**2)
            redundancy = projection.weight.diagonal() * precision - (gain * sensitivity).sum(1)
            score = (weighted - gain @ right) ** 2 / (redundancy + 1e-9)
            worst = score.argmax()
            rest = chi2 - values @ gain @ right - score[worst]
            if projection.rank < 3 or score[worst] < _WILD_SIGMAS**2 * min(max(1.0, rest / projection.rank), 25.0):
                break
            usable = usable.copy()
            usable[projection.rows[worst], projection.columns[worst]] = False
        floor = np.linalg.inv(normal + eye / _CODE_FLOOR_M**2)
        normal, right, chi2 = (
            normal - normal @ floor @ normal,
            right - normal @ floor @ right,
            chi2 - right @ floor @ right,
        )
        self.offsets_m = np.linalg.solve(normal + eye / (10 * reach_m) ** 2, right)  # (3A,)
        self._power = (_CODE_DOF + projection.rank) / 2
        self._spread = _CODE_DOF + max(chi2 - float(self.offsets_m @ right), 0.0)
        self.normal = normal * (2 * self._power / self._spread)  # (3A, 3A) at the noise level seen

    def log_likelihood(self, offsets_m: Array) -> Array:
        """(K, 3A) to (K,), and 0 at the code solution."""
        misfit = offsets_m - self.offsets_m
        return self.of_distance(((misfit @ self.normal) * misfit).sum(-1))

    def of_distance(self, squared_sigmas: Array) -> Array:
        return -self._power * np.log1p(squared_sigmas / (2 * self._power))

    def distance_at(self, nats: float) -> float:
        """The squared distance, in sigmas, at which the likelihood has fallen by so much."""
        return 2 * self._power * math.expm1(nats / self._power)


class TiltPrior:
    """Density of an attitude against a uniform one."""

    def __init__(self, max_tilt_deg: float | None) -> None:
        self._limit_rad = math.pi if max_tilt_deg is None else math.radians(max_tilt_deg)

    def of_rotation(self, rotation: Array) -> Array:
        tilt_rad = np.arccos(np.clip(rotation[..., 2, 2], -1, 1))
        return self._edge(tilt_rad, _TILT_EDGE_RAD) - math.log((1 - math.cos(self._limit_rad)) / 2)

    def of_direction(self, up_body: float, up_enu: Array, blur_rad: float = 0.0) -> Array:
        """For one baseline, given the vertical part of its unit vector in the body and in the world."""
        rest_rad = math.asin(min(max(up_body, -1.0), 1.0))
        low, high = (math.sin(min(max(rest_rad + s * self._limit_rad, -math.pi / 2), math.pi / 2)) for s in (-1, 1))
        tilt_rad = np.abs(np.arcsin(np.clip(up_enu, -1, 1)) - rest_rad)
        return self._edge(tilt_rad, _TILT_EDGE_RAD + blur_rad) - math.log((high - low) / 2)

    def _edge(self, tilt_rad: Array, width_rad: float) -> Array:
        return -0.5 * (np.maximum(tilt_rad - self._limit_rad, 0) / width_rad) ** 2
