"""The LP of a disc that turns on the spot, whose stencils serve every position."""

from koopman_reach_safe.lp.flow import Primal, correct_flow, push_flow
from koopman_reach_safe.lp.markov import Stencils, stencils_from_velocities
from koopman_reach_safe.lp.method import CellMethod, Solved
from koopman_reach_safe.lp.planar.lattice import PlanarLattice
from koopman_reach_safe.lp.planar.sweep import TiedSweeper
from koopman_reach_safe.lp.program import Dual, Program
from koopman_reach_safe.lp.tables import Tables, tabulate
from koopman_reach_safe.numerics.arrays import Bools
from koopman_reach_safe.numerics.grid import Grid


class DiscMethod(CellMethod[Stencils]):
    """Corrects the flow and the tables too, where a warm start has changed the dual."""

    sweeper = TiedSweeper
    _lattice: PlanarLattice

    def _operator_on(self, grid: Grid) -> Stencils:
        return stencils_from_velocities(grid, self._lattice.motions(grid, self._actions))

    def _written_out(self, program: Program[Stencils]) -> Program[Stencils]:
        return program

    def _primal_of(
        self, program: Program[Stencils], dual: Dual, earlier: tuple[Solved[Stencils], Bools] | None
    ) -> tuple[Primal, Tables]:
        if not earlier:
            primal = push_flow(program, dual)
            return primal, tabulate(program, dual, primal)
        last, visited = earlier
        primal = correct_flow(program, dual, last.primal, visited)
        return primal, tabulate(program, dual, primal, last.tables)
