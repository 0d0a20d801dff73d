import re
from itertools import islice

import numpy as np
import pytest
from scenes import PAIR, TRIANGLE, fly

from gnss_attitude import solve
from gnss_attitude.simulation.scenario import SkyView
from gnss_attitude.simulation.trajectory import Drive, Flight, Static

MODES = pytest.mark.parametrize("mode", ["tracking", "instantaneous"])


def verdict(outcome):
    assert not outcome.fixed.any()
    assert outcome.solutions[-1].reason == "wrong_geometry"
    return outcome.solutions[-1].detail


@MODES
@pytest.mark.parametrize("configured_m", [0.9, 1.1, 1.6])
def test_a_wrong_length_is_refused_and_measured(mode, configured_m):
    outcome = fly(PAIR, {"mode": mode}, PAIR * configured_m, trajectory=Drive(), rate_hz=1, duration_s=4)
    words = verdict(outcome).split()
    assert words[:4] == ["rear", "to", "front", "measures"] and float(words[4]) == pytest.approx(1, abs=0.011)
    assert words[5:8] == ["m,", "configured", f"{configured_m:.2f}"]


def test_in_a_weak_sky_the_evidence_for_a_wrong_length_builds_up():
    scene = {"signals": ("G1",), "sky": SkyView(max_satellites=7), "trajectory": Drive(), "rate_hz": 0.5}
    assert "configured 1.10 m" in verdict(fly(PAIR, None, PAIR * 1.1, **scene, duration_s=90))


def test_outliers_do_not_disguise_a_wrong_length_on_six_satellites(data):
    folder = data / "sim-canyon"
    files = [folder / f"{name}.obs.gz" for name in ("rear", "front", "left")]
    moved = {"antennas.front.position": [1.1, 0.0, 1.5]}
    solutions = list(islice(solve(folder / "rig.yaml", files, folder / "orbits.nav.gz", moved), 60))
    assert not any(s.fixed for s in solutions)
    assert solutions[-1].detail.startswith("rear to front measures 1.00 m, configured 1.10 m")


@MODES
@pytest.mark.parametrize("body_m", [TRIANGLE, np.vstack([TRIANGLE, [0.4, 0.2, 0.6]])])
def test_a_mirrored_rig_is_named(mode, body_m):
    duration_s = 9 if mode == "tracking" else 1
    assert "mirror" in verdict(fly(body_m, {"mode": mode}, body_m * [1, -1, 1], rate_hz=1, duration_s=duration_s))


def test_a_rig_that_really_is_upside_down_fixes_once_that_is_allowed():
    outcome = fly(TRIANGLE, {"max_tilt_deg": 180.0}, trajectory=Static((175, 0, 30)), duration_s=1)
    assert outcome.fixed.all() and not outcome.wrong


def test_swapped_cables_on_the_real_roof(data):
    folder = data / "roof-array"
    files = [folder / f"{name}.obs.gz" for name in ("cut0", "cutb", "cuta")]
    solutions = list(islice(solve(folder / "rig.yaml", files, folder / "orbits.nav.gz"), 6))
    assert not any(s.fixed for s in solutions)
    assert (
        re.match(r"cut0 to cuta measures 4.2[78] m, configured 8.42 m", solutions[-1].detail)
        and "swapped" in solutions[-1].detail
    )


def test_a_tape_measure_s_errors_still_fix():
    outcome = fly(TRIANGLE, position_error_m=0.004, trajectory=Flight())
    assert outcome.fixed.all() and not outcome.wrong


@MODES
def test_flexing_within_geometry_sigma_fixes_with_a_covariance_that_holds_it(mode):
    wings = np.array([[1.0, 0, 0], [-1.0, 0, 0], [0, 1.5, 0], [0, -1.5, 0]])
    outcome = fly(wings, {"mode": mode, "geometry_sigma_m": 0.03}, flex_m=0.05, trajectory=Flight(), duration_s=2)
    rigid = fly(wings, {"mode": mode}, trajectory=Flight(), duration_s=0.2).solutions[0]
    assert outcome.fixed.all()
    for solution, error_m in zip(outcome.solutions, outcome.error_m, strict=True):
        assert solution.covariance_rad2.trace() > 25 * rigid.covariance_rad2.trace()
        assert error_m / 1.8 < 3 * np.sqrt(solution.covariance_rad2.trace())
