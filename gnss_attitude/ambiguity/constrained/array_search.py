"""The single-epoch search of the whole array: two baselines are searched, and joined as one body."""

import math
from typing import NamedTuple

import numpy as np

from gnss_attitude import tuning
from gnss_attitude.ambiguity.baselines import baselines_to_search
from gnss_attitude.ambiguity.constrained.grid_search import BaselineSearch, Peaks, baseline_covariance, best_first
from gnss_attitude.ambiguity.constrained.model import Candidates, RigidModel
from gnss_attitude.arrays import Array
from gnss_attitude.matrices import eigh, eye, inverse
from gnss_attitude.measurement.observations import AlignedObservations
from gnss_attitude.rotations import best_rotation, cross, frame_of
from gnss_attitude.statistics import log_sum

_ANY_DIRECTION = np.array([0.137, 0.291, 0.947])  # sets the rotation about a line; nothing lies exactly along it


class Found(NamedTuple):
    candidates: Candidates  # best first
    log_unsearched: float  # the evidence that may lie where the work limit kept the search from looking


def searchable(aligned: AlignedObservations) -> bool:
    """Whether some pair of antennas has more double differences than a direction has unknowns."""
    first_two = np.count_nonzero(aligned.usable[:2].all(0)) - aligned.group[-1] - 1  # usually settles it
    return bool(first_two >= 3 or shared_differences(aligned).max() >= 3)


def shared_differences(aligned: AlignedObservations) -> Array:
    """(A, A) the number of double differences of each pair."""
    usable = aligned.usable * 1.0
    in_group = (usable * (aligned.group == np.arange(aligned.group[-1] + 1)[:, None])[:, None]) @ usable.T
    return np.maximum(in_group - 1, 0).sum(0) * (1 - eye(len(usable)))


def search(model: RigidModel, thorough: bool = True) -> Found:
    """First the best few where the pseudoranges point, then widely, unless what was found leaves no doubt.

    Unless `thorough`, a rich sky gets only the first pass, which finds what fits well but not all that might.
    """
    base, *rovers = baselines_to_search(model.body_m, shared_differences(model.aligned), model.axis is not None)
    searches = {rover: BaselineSearch(model, base, rover) for rover in rovers}
    room = max(tuning.MAX_FIT_WORK // len(model.weights.rows), tuning.QUICK_FITS)
    if model.weights.rank >= tuning.QUICK_PASS_RANK:
        found = _search(model, base, searches, tuning.CODE_NATS[0], tuning.QUICK_FITS)
        rich = model.weights.rank >= tuning.RICH_DIFFERENCES * (len(model.body_m) - 1)
        if rich and not thorough:
            return found
        faulty = set(model.faults.satellite[found.candidates.outliers[0]].tolist())
        if len(rovers) > 1 and (len(faulty) > 1 or found.candidates.chi2[0] > tuning.POOR_SCALE**2 * model.dof):
            # The ranking counts a reflected satellite against both baselines, so the truth may rank far behind.
            return _search(model, base, searches, tuning.CODE_NATS[1], room, 2 * tuning.PEAK_NATS)
        if found.log_unsearched < found.candidates.log_evidence[0] - tuning.NO_DOUBT_NATS:
            return found
    return _search(model, base, searches, tuning.CODE_NATS[1], room)


def with_twin(model: RigidModel, found: Found) -> Found:
    """Lines of sight near one plane give a ridge with two tops and the same integers, which a grid finds as one."""
    if (seeds_m := _mirrored(model, found.candidates.offsets_m[:1])) is None:
        return found
    twin = _settled(model, model.refine(best_rotation(model.body_m, seeds_m), seeds_m), seeds_m, 1)
    return found._replace(candidates=found.candidates.join(twin).distinct())


def _mirrored(model: RigidModel, offsets_m: Array) -> Array | None:
    """The image of offsets (1, A, 3) along the axis that the sky shows least, if it differs and may fit too."""
    normal = model.weights.normal
    weakest = eigh(normal.reshape(len(model.body_m), 3, -1, 3).trace(0, 0, 2))[1][:, 0]
    step_m = (-2 * offsets_m.dot(weakest)[..., None] * weakest).ravel()
    if step_m.dot(normal).dot(step_m) > tuning.TWIN_CHI2 or np.abs(step_m).max() < tuning.WRONG_M / 4:
        return None
    return offsets_m + step_m.reshape(offsets_m.shape)


def _search(
    model: RigidModel,
    base: int,
    searches: dict[int, BaselineSearch],
    code_nats: float,
    room: int,
    pair_nats: float = tuning.KEPT_NATS,
) -> Found:
    rovers, body_m = list(searches), model.body_m - model.body_m[base]
    peaks = [each.peaks(code_nats, tuning.PEAKS_PER_FIT * room) for each in searches.values()]
    log_unsearched = log_sum(np.array([each.log_unsearched for each in peaks]))
    if len(peaks) == 2:
        measured_m, rough = _pair_up(model, base, rovers, peaks, room, pair_nats)
    else:
        measured_m, rough = peaks[0].enu_m[:, None], peaks[0].log_evidence
    rotation = _aligning(body_m[rovers], measured_m[:room])
    seeds_m = body_m @ rotation.transpose(0, 2, 1)
    seeds_m[:, rovers] = measured_m[:room]
    if model.geometry_sigma_m > tuning.STIFF_M:
        for rover in sorted(set(range(len(body_m))) - {base, *rovers}):
            further = BaselineSearch(model, base, rover).peaks(code_nats, tuning.PEAKS_PER_FIT * room)
            seeds_m[:, rover] = _nearest(model, further, seeds_m[:, rover])
    found = model.refine(rotation, seeds_m)
    if len(rough) > room:  # those left out are taken to gain from the fit as the worse half did
        gain = log_sum(found.log_evidence[room // 2 :]) - log_sum(rough[room // 2 : room])
        log_unsearched = float(np.logaddexp(log_unsearched, log_sum(rough[room:]) + gain))
    return Found(_settled(model, found, seeds_m, tuning.REFITS).distinct(tuning.KEPT_NATS), log_unsearched)


def _settled(model: RigidModel, found: Candidates, seeds_m: Array, times: int) -> Candidates:
    """Fits again, up to so many times, those that matter and have moved far from their seeds."""
    best = found.log_evidence.argmax()
    top, moved_m = found.log_evidence[best], found.offsets_m - seeds_m
    apart = np.abs(found.offsets_m - found.offsets_m[best]).max((1, 2)) > tuning.SETTLED_M[1]
    contested = times < tuning.REFITS or (apart & (found.log_evidence > top - tuning.NO_DOUBT_NATS)).any()
    distance_m = np.abs(moved_m - moved_m[:, :1]).max((1, 2))
    moved = distance_m > tuning.SETTLED_M[bool(contested)]
    if np.count_nonzero(~apart) > 1 and not contested:  # several seeds have led to the same place
        moved &= apart
    moved |= distance_m > tuning.SETTLED_RAD * model.aligned.span_m
    moved &= found.log_evidence > top - times * tuning.REFIT_NATS
    if not (times and moved.any() and top > -tuning.HOPELESS_NATS):
        return found
    again = model.refine(found.rotation[moved], found.offsets_m[moved])
    return found.take(~moved).join(_settled(model, again, found.offsets_m[moved], times - 1))


def _aligning(body_m: Array, measured_m: Array) -> Array:
    """Rotations (K, 3, 3) that take one or two body vectors near to measured ones (K, 1 or 2, 3)."""
    if len(body_m) == 2:
        return frame_of(measured_m[:, 0], measured_m[:, 1]) @ frame_of(*body_m).T
    return frame_of(measured_m[:, 0], _ANY_DIRECTION) @ frame_of(body_m[0], _ANY_DIRECTION).T


def _pair_up(
    model: RigidModel, base: int, rovers: list[int], peaks: list[Peaks], room: int, within_nats: float
) -> tuple[Array, Array]:
    """Pairs (K, 2, 3) of maxima that enclose the right angle, best first, and a rough log evidence for each."""
    (first, second), body_m = peaks, model.body_m[rovers] - model.body_m[base]
    # An error along a baseline is ruled out by its length, and each of the two lends the other its direction.
    slack_m2 = (2 * model.geometry_sigma_m**2 + tuning.PEAK_ERROR_M**2) * eye(3)
    variance_m4 = np.zeros(())
    for rover, own, partner in zip(rovers, peaks, peaks[::-1], strict=True):
        covariance_m2 = baseline_covariance(model.weights.normal, base, rover) + slack_m2
        along, across = own.enu_m @ covariance_m2, ((partner.enu_m @ covariance_m2) * partner.enu_m).sum(1)
        variance_m4 = variance_m4.T + across - (along @ partner.enu_m.T) ** 2 / (along * own.enu_m).sum(1)[:, None]
    variance_m4 = np.maximum(variance_m4.T, slack_m2[0, 0] * body_m[0] @ body_m[0])
    misfit_m2 = first.enu_m @ second.enu_m.T - body_m[0] @ body_m[1]
    # Student's t: an outlier that one baseline cannot see on its own still shifts it.
    rough = first.log_evidence[:, None] + second.log_evidence
    rough -= (tuning.PAIRING_DOF + 1) / 2 * np.log1p(misfit_m2**2 / (tuning.PAIRING_DOF * variance_m4))
    one, other = np.unravel_index(best_first(rough.ravel(), 10 * room, within_nats), rough.shape)
    measured_m = np.stack([first.enu_m[one], second.enu_m[other]], 1)
    # The body's vertical is a fixed combination of the two baselines and their cross product.
    upright = inverse(np.vstack([body_m, cross(*body_m)]))[2]
    frame_up = np.column_stack([measured_m[:, :, 2], cross(measured_m[:, 0], measured_m[:, 1])[:, 2]])
    rough = rough[one, other] + model.tilt.of_direction(1.0, frame_up @ upright, tuning.PAIRING_TILT_RAD)
    order = best_first(rough, len(rough), within_nats)
    return measured_m[order], rough[order]


def _nearest(model: RigidModel, peaks: Peaks, expected_m: Array) -> Array:
    distance2_m2 = ((expected_m[:, None] - peaks.enu_m) ** 2).sum(2)
    sigma_m = math.sqrt(6) * model.geometry_sigma_m + tuning.WANDER_M
    return peaks.enu_m[(peaks.log_evidence - distance2_m2 / (2 * sigma_m**2)).argmax(1)]
