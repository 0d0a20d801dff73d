"""How often `survey` answers, errs and covers the truth with its sigma, over seeded simulations.

python benchmarks/survey.py [TRIALS_PER_ROW]
"""

import math
import sys
from itertools import combinations

import numpy as np

from gnss_attitude.analysis.survey import survey
from gnss_attitude.errors import InputError
from gnss_attitude.rig.rig_file import rig_from_parameters
from gnss_attitude.simulation.scenario import Noise, Scenario, SkyView
from gnss_attitude.simulation.simulator import Simulator
from gnss_attitude.simulation.trajectory import Drive, Static

RECEIVERS = {
    "GPS L1, 7 satellites": (("G1",), 7),
    "GPS and Galileo L1": (("G1", "E1"), None),
    "the same on two bands": (("G1", "G2", "E1", "E7"), None),
}
MULTIPATH_TIME_S = {"static": 300.0, "drive": 20.0}
FAULTS_HZ = {"silent_slip": 0.01, "phase_outlier": 0.01, "code_outlier": 0.01, "multipath_burst": 0.005}
WRONG_M = 0.03


def trial(seed: int, motion: str, signals: tuple[str, ...], satellites: int | None) -> list[tuple[float, float]]:
    """Error and sigma of each distance. Odd seeds have no rough positions."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(2, 5))
    corners = np.array([[0, 0, 0], [1, 0, 0], [0.3, 0.8, 0], [0.9, 0.9, 0.2]])[:count]
    body_m = (corners + rng.normal(0, 0.08, corners.shape)) * rng.uniform(0.6, 3.0)
    scenario = Scenario(
        body_m,
        seed=seed,
        start=Scenario.start + rng.uniform(0, 86_400),
        duration_s=300.0,
        rate_hz=0.33,
        trajectory=Drive() if motion == "drive" else Static((0.0, 0.0, rng.uniform(0, 360))),
        signals=signals,
        sky=SkyView(max_satellites=satellites),
        noise=Noise(multipath_time_s=MULTIPATH_TIME_S[motion]),
        event_rates_hz=FAULTS_HZ,
    )
    simulator = Simulator(scenario)
    rig = rig_from_parameters({"antenna_names": list("abcd"[:count])})
    given_m = None if seed % 2 else body_m + rng.uniform(-0.058, 0.058, body_m.shape)
    try:
        result = survey(rig, given_m, (frame.epochs for frame in simulator), simulator.orbits)
    except InputError:
        return []
    pairs = combinations(range(count), 2)
    found = [(math.dist(body_m[base], body_m[tip]), *result.distance_m(base, tip)) for base, tip in pairs]
    return [(length_m - true_m, sigma_m) for true_m, length_m, sigma_m in found]


def main(trials: int) -> None:
    print("| Signals | Motion | Answered | Wrong | Distance error, rms | Within 2 sigma |\n|---|---|---|---|---|---|")
    rows = [(label, motion) for label in RECEIVERS for motion in MULTIPATH_TIME_S]
    for row, (label, motion) in enumerate(rows):
        results = [trial(1000 * row + seed, motion, *RECEIVERS[label]) for seed in range(trials)]
        answers = [np.array(result) for result in results if result]
        wrong = sum(np.abs(answer[:, 0]).max() > WRONG_M for answer in answers)
        figures = "| |"
        if answers:
            error_m, sigma_m = np.vstack(answers).T
            figures = f"{1000 * np.sqrt(np.mean(error_m**2)):.1f} mm | {np.mean(np.abs(error_m) < 2 * sigma_m):.0%} |"
        print(f"| {label} | {motion} | {len(answers)} of {trials} | {wrong} | {figures}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
