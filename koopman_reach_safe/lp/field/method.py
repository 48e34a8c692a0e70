"""From a field to the LP's optimum, with stencils only for the actions that are needed."""

from dataclasses import replace

import numpy as np

from koopman_reach_safe.lp.field.lattice import FieldLattice
from koopman_reach_safe.lp.field.sweep import FieldSweeper, Motions
from koopman_reach_safe.lp.flow import Primal, push_flow
from koopman_reach_safe.lp.markov import Stencils
from koopman_reach_safe.lp.method import CellMethod, Solved
from koopman_reach_safe.lp.program import Dual, Program
from koopman_reach_safe.lp.tables import Tables, tabulate
from koopman_reach_safe.numerics.arrays import Bools
from koopman_reach_safe.numerics.grid import Grid
from koopman_reach_safe.policy.tiles import NO_ACTION


class FieldMethod(CellMethod[Motions]):
    """Pushes the flow anew after a warm start, as it runs in cycles through most nodes."""

    sweeper = FieldSweeper
    _lattice: FieldLattice

    def _operator_on(self, grid: Grid) -> Motions:
        return Motions.of(grid, self._lattice.model.fields_on(grid), self._actions)

    def _written_out(self, program: Program[Motions]) -> Program[Stencils]:
        every = np.arange(len(self._actions))[None]
        return program.with_operator(program.operator.stencils(program.grid, every))

    def _primal_of(
        self, program: Program[Motions], dual: Dual, earlier: tuple[Solved[Motions], Bools] | None
    ) -> tuple[Primal, Tables]:
        """Follow the LP in which each node has only its chosen action."""
        cost = program.cell_cost + program.action_cost.take(dual.action, mode='clip')
        followed = program.with_operator(
            program.operator.stencils(program.grid, dual.action[:, None])
        )
        followed = replace(followed, cell_cost=cost, action_cost=np.zeros(1))
        dual = replace(dual, action=(dual.action == NO_ACTION) * np.uint8(NO_ACTION))
        primal = push_flow(followed, dual)
        return primal, tabulate(followed, dual, primal)
