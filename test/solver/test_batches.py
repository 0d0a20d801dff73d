"""`Solver.steps` reads ahead, and must give what `step` gives."""

import pytest
from scenes import PAIR, solver_for

from gnss_attitude import InputError
from gnss_attitude.simulation.scenario import Scenario, Street
from gnss_attitude.simulation.simulator import Simulator
from gnss_attitude.simulation.trajectory import Drive


def summary(solutions):
    return [(s.time, s.reason, s.detail, str(s.risk), s.slips, s.fixed and s.rotation.tobytes()) for s in solutions]


@pytest.fixture(scope="module")
def drive():
    """Over two batches among walls, and then the receivers come back from a gap on each other's ports."""
    simulator = Simulator(Scenario(PAIR, 1, duration_s=34, trajectory=Drive(), street=Street(height_m=(3.0, 9.0))))
    groups = [list(frame.epochs) for frame in simulator]
    return simulator.orbits, groups[:140] + [group[::-1] for group in groups[145:]]


def test_batches_give_the_solutions_of_single_steps_across_a_swap(drive):
    orbits, groups = drive
    expected = list(map(solver_for(PAIR, orbits).step, groups))
    assert expected[-1].fixed and expected[-1].detail and not expected[100].detail  # the detail tells of the swap
    assert summary(solver_for(PAIR, orbits).steps(groups)) == summary(expected)


def test_the_epochs_before_a_damaged_one_are_solved_first(drive):
    orbits, groups = drive

    def damaged():
        yield from groups[:10]
        raise InputError("damaged")

    solutions = []
    with pytest.raises(InputError, match="damaged"):
        for solution in solver_for(PAIR, orbits).steps(damaged()):
            solutions.append(solution)
    assert len(solutions) == 10
