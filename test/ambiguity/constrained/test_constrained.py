from itertools import product

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from gnss_attitude.ambiguity.constrained.array_search import search, with_twin
from gnss_attitude.ambiguity.constrained.model import RigidModel
from gnss_attitude.ambiguity.constrained.priors import TiltPrior
from gnss_attitude.ambiguity.constrained.resolver import ConstrainedResolver
from gnss_attitude.ambiguity.resolver import Context
from gnss_attitude.rig.rig import Rig
from gnss_attitude.rig.settings.solver import SolverSettings
from gnss_attitude.simulation.synthetic import make_observations, random_rotation, random_sky

PAIR = np.array([[0, 0, 0], [1.0, 0, 0]])
TRIANGLE = np.array([[0, 0, 0], [1.0, 0, 0], [0.3, 0.8, 0]])


def resolve(aligned, **settings):
    resolver = ConstrainedResolver(Rig(solver=SolverSettings(**settings)), aligned.body_m)
    return resolver.resolve(aligned, Context(aligned.usable))


def every_integer_set(pair, length_m):
    """All integers that a baseline of this length allows, with the free baseline and the cost of each."""
    reach = np.ceil(np.linalg.norm(pair.design, axis=1) * length_m / pair.wavelength_m + 0.6).astype(int)
    integers = np.array(list(product(*(range(-n, n + 1) for n in reach)))) + np.round(pair.phase_cycles)
    whiten = np.linalg.inv(np.linalg.cholesky(pair.phase_covariance_m2))
    ranges_m = (pair.phase_cycles - integers) * pair.wavelength_m
    baselines_m = np.linalg.lstsq(whiten @ pair.design, whiten @ ranges_m.T, rcond=None)[0].T
    cost = (((ranges_m - baselines_m @ pair.design.T) @ whiten.T) ** 2).sum(1)
    near = (cost < 12) & (np.abs(np.linalg.norm(baselines_m, axis=1) - length_m) < 0.08)
    return list(zip(ranges_m[near], baselines_m[near], strict=True))


def brute_force(aligned):
    """(cost, baselines) of every set of integers that fits a rigid body, by explicit double differences."""
    tips = range(1, len(aligned.body_m))
    pairs = [aligned.double_differences(0, tip) for tip in tips]
    body_m = aligned.body_m[1:] - aligned.body_m[0]
    # Equal noise everywhere, so two baselines from one antenna share half of their covariance.
    whiten = np.linalg.inv(np.linalg.cholesky(np.kron((np.eye(len(pairs)) + 1) / 2, pairs[0].phase_covariance_m2)))
    found = []
    for choice in product(*(every_integer_set(p, np.linalg.norm(b)) for p, b in zip(pairs, body_m, strict=True))):
        ranges_m, free_m = (np.array(each) for each in zip(*choice, strict=True))
        if abs(np.linalg.norm(free_m[0] - free_m[-1]) - np.linalg.norm(body_m[0] - body_m[-1])) > 0.08:
            continue
        start = Rotation.align_vectors(free_m, body_m)[0].as_rotvec()
        fit = least_squares(
            lambda turn, y=ranges_m: (
                whiten @ (y - Rotation.from_rotvec(turn).apply(body_m) @ pairs[0].design.T).ravel()
            ),
            start,
        )
        found.append((2 * fit.cost, Rotation.from_rotvec(fit.x).apply(body_m)))
    return sorted(found, key=lambda each: each[0])


@pytest.mark.parametrize(("body_m", "seed"), [*product([0.45 * PAIR], range(12)), *product([0.3 * TRIANGLE], range(4))])
def test_the_search_finds_every_good_fit_that_brute_force_does_and_at_the_same_cost(body_m, seed):
    rng = np.random.default_rng(seed)
    aligned, _ = make_observations(rng, body_m, random_sky(rng, 5, sectors=True), phase_sigma_m=0.002, code_sigma_m=5.0)
    candidates = search(RigidModel(aligned, 1e-4, TiltPrior(None))).candidates
    baselines_m = candidates.offsets_m[:, 1:] - candidates.offsets_m[:, :1]
    expected = brute_force(aligned)
    assert candidates.chi2[~candidates.outliers.any(1)].min() == pytest.approx(expected[0][0], abs=0.1)
    for cost, brute_m in (each for each in expected if each[0] < 9):
        nearest = np.abs(baselines_m - brute_m).max((1, 2)).argmin()
        assert np.abs(baselines_m[nearest] - brute_m).max() < 0.005
        assert candidates.chi2[nearest] == pytest.approx(cost, abs=0.1)


@pytest.mark.parametrize("seed", [204, 373])
def test_a_ridge_has_a_second_top_that_only_the_twin_finds(seed):
    rng = np.random.default_rng(seed)
    aligned, _ = make_observations(rng, 0.45 * PAIR, random_sky(rng, 4), phase_sigma_m=0.002, code_sigma_m=5.0)
    found = search(model := RigidModel(aligned, 1e-4, TiltPrior(None)))
    before_m, after_m = (np.diff(each.candidates.offsets_m, axis=1)[:, 0] for each in (found, with_twin(model, found)))
    (twin_m,) = after_m[np.linalg.norm(after_m[:, None] - before_m, axis=2).min(1) > 0.05]
    pair = aligned.double_differences(0, 1)
    first, second = (pair.phase_cycles - pair.design @ each / pair.wavelength_m for each in (before_m[0], twin_m))
    assert np.linalg.norm(twin_m - before_m[0]) > 0.095 and np.abs(second - np.round(first)).max() < 0.05


@pytest.mark.parametrize("length_m", [0.2, 3.0, 30.0])
@pytest.mark.parametrize("shape", ["pair", "line", "triangle", "eight"])
def test_any_layout_at_any_attitude(shape, length_m):
    rng = np.random.default_rng(5)
    line = np.outer([0, 0.3, 1], [0.6, 0.64, 0.48])
    body_m = {"pair": PAIR, "line": line, "triangle": TRIANGLE, "eight": rng.uniform(0, 0.7, (8, 3))}[shape]
    for _ in range(3):
        sky = random_sky(rng, 12, sectors=True)
        aligned, truth = make_observations(rng, body_m * length_m, sky, bands=("G1", "G2"), phase_sigma_m=0.002)
        resolution = resolve(aligned)
        assert not resolution.reason and truth.matches(resolution.ambiguity_cycles)


@pytest.mark.parametrize("cycles", [0.3, 0.5])
@pytest.mark.parametrize("row", [0, 2])
def test_bad_phases_on_the_highest_satellite_and_another_cost_only_those_signals(row, cycles):
    rng = np.random.default_rng(3)
    aligned, truth = make_observations(rng, TRIANGLE, random_sky(rng, 12, sectors=True), random_rotation(rng, 20))
    bad = [int(aligned.elevation_rad.argmax()), int(aligned.elevation_rad.argmin())]
    aligned.phase_cycles[row, bad] += cycles
    resolution = resolve(aligned)
    assert not resolution.reason and truth.matches(resolution.ambiguity_cycles)
    assert set(map(tuple, np.argwhere(np.isnan(resolution.ambiguity_cycles)))) == {(row, column) for column in bad}


@pytest.mark.parametrize("error_m", [12.0, 140.0])
def test_two_wild_pseudoranges_do_not_lead_the_search_astray(error_m):
    rng = np.random.default_rng(4)
    aligned, truth = make_observations(rng, 6 * PAIR, random_sky(rng, 12, sectors=True), bands=("G1", "G2"))
    aligned.code_m[1, [aligned.elevation_rad.argmax(), 15]] += error_m
    resolution = resolve(aligned)
    assert not resolution.reason and truth.matches(resolution.ambiguity_cycles)


def test_a_tilt_limit_fixes_more_epochs_and_hides_no_attitude_beyond_it():
    rng = np.random.default_rng(6)
    tables = [
        make_observations(rng, PAIR, random_sky(rng, 6), random_rotation(rng, 4), phase_sigma_m=0.002)
        for _ in range(30)
    ]
    free, limited = (sum(not resolve(t, max_tilt_deg=limit).reason for t, _ in tables) for limit in (None, 10.0))
    assert limited > free
    steep = Rotation.from_euler("y", 40, degrees=True).as_matrix()
    aligned, truth = make_observations(rng, PAIR, random_sky(rng, 12), steep, bands=("G1", "G2"))
    assert truth.matches(resolve(aligned, max_tilt_deg=10.0).ambiguity_cycles)  # for the solver to withhold


def test_a_search_that_is_cut_short_is_not_trusted():
    rng = np.random.default_rng(7)
    resolution = resolve(make_observations(rng, 30 * PAIR, random_sky(rng, 6), code_sigma_m=10.0)[0])
    assert resolution.reason == "search_limit" and resolution.risk > 0.5


def test_what_was_not_searched_withholds_a_fix_that_nothing_else_objects_to():
    rng = np.random.default_rng(23)
    aligned, _ = make_observations(rng, 30 * PAIR, random_sky(rng, 9), phase_sigma_m=0.002, code_sigma_m=3.0)
    assert resolve(aligned).reason == "search_limit"
