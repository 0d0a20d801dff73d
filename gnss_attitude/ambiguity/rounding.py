"""Rounding: each decorrelated ambiguity goes to its nearest integer (Herrero 2022)."""

from gnss_attitude.ambiguity.fixing import Method
from gnss_attitude.ambiguity.integers import Candidates, round_each
from gnss_attitude.ambiguity.least_squares import LeastSquaresResolver
from gnss_attitude.ambiguity.length import Length, Problem


class Rounding(Method):
    def candidates(self, problem: Problem, length: Length | None) -> Candidates:
        return round_each(problem.lattice, problem.float_z)


class RoundingResolver(LeastSquaresResolver):
    method = Rounding
