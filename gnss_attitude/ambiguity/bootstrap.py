"""Bootstrapping: each decorrelated ambiguity is rounded, given those before it (Herrero 2022)."""

from gnss_attitude.ambiguity.fixing import Method
from gnss_attitude.ambiguity.integers import Candidates, bootstrap
from gnss_attitude.ambiguity.least_squares import LeastSquaresResolver
from gnss_attitude.ambiguity.length import Length, Problem


class Bootstrap(Method):
    def candidates(self, problem: Problem, length: Length | None) -> Candidates:
        return bootstrap(problem.lattice, problem.float_z)


class BootstrapResolver(LeastSquaresResolver):
    method = Bootstrap
