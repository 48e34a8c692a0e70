"""The LP solved by HiGHS, cold or from the basis that sweeps found."""

from __future__ import annotations

import threading
from collections.abc import Callable

import highspy
import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.lp.markov import Stencils
from koopman_reach_safe.lp.matrix import Matrix, write_out
from koopman_reach_safe.lp.program import Dual, Program
from koopman_reach_safe.numerics.arrays import Ints
from koopman_reach_safe.policy.tiles import NO_ACTION


def _load(matrix: Matrix) -> highspy.Highs:
    solver = highspy.Highs()
    solver.setOptionValue('output_flag', False)
    solver.setOptionValue('small_matrix_value', 1e-12)
    # Each column is diagonally dominant as it stands. Scaling, or pivots off that diagonal, would
    # let errors grow along the long chains of a policy.
    solver.setOptionValue('simplex_scale_strategy', 0)
    solver.setOptionValue('factor_pivot_threshold', 0.5)
    columns, sources = len(matrix.cost), np.ones(len(matrix.nodes))
    solver.passModel(
        columns,
        len(sources),
        len(matrix.row),
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        matrix.cost,
        np.zeros(columns),
        np.full(columns, highspy.kHighsInf),
        sources,
        sources,
        matrix.start,
        matrix.row,
        matrix.entry,
        np.zeros(columns, np.int32),
    )
    return solver


def _start_from(solver: highspy.Highs, action: Ints, width: int) -> None:
    status = [highspy.HighsBasisStatus.kLower] * (len(action) * width)
    basic = highspy.HighsBasisStatus.kBasic
    for column in (np.arange(len(action)) * width + np.minimum(action, width - 1)).tolist():
        status[column] = basic
    basis = highspy.HighsBasis()
    basis.col_status = status
    basis.row_status = [highspy.HighsBasisStatus.kLower] * len(action)
    basis.valid, basis.alien = True, False
    solver.setBasis(basis)
    # Any choice of actions is primal feasible, which is where the primal simplex starts.
    solver.setOptionValue('simplex_strategy', 4)


def _run(solver: highspy.Highs, checkpoint: Callable[[], None]) -> None:
    """Solve in a thread, so that Ctrl-C and a newer request can end the wait.

    HiGHS does not look for interrupts in every phase, so it is left to stop when it next does.
    Its own `startSolve` would refuse to run another model until then.
    """
    done = threading.Event()

    def run() -> None:
        try:
            solver.run()
            # They refer back to the solver, whose memory would then wait for a full collection.
            solver.callbacks.clear()
        finally:
            done.set()

    solver.HandleUserInterrupt = True
    # Python must wait for it at exit, or HiGHS aborts the process. So it is no daemon, and is not
    # joined here: a `join` that Ctrl-C breaks can mark a running thread as ended.
    threading.Thread(target=run, daemon=False).start()
    try:
        while not done.is_set():
            checkpoint()
            done.wait(0.02)
    except BaseException:
        solver.cancelSolve()
        raise


def solve_highs(
    program: Program[Stencils], checkpoint: Callable[[], None], start: Dual | None = None
) -> tuple[Dual, int]:
    """Return the certified optimum, and how many pivots it took."""
    matrix, width = write_out(program), len(program.action_cost) + 1
    solver = _load(matrix)
    if start:
        _start_from(solver, start.action[matrix.nodes], width)
    else:
        # From no basis, the dual simplex passes through ill-conditioned ones, and can break down.
        solver.setOptionValue('solver', 'ipm')
    _run(solver, checkpoint)
    status = solver.getModelStatus()
    if status != highspy.HighsModelStatus.kOptimal:
        raise ReachSafeError(
            f"HiGHS ended with '{solver.modelStatusToString(status)}'. "
            "Lower 'penalty', or set 'solver' to sweep."
        )
    info = solver.getInfo()
    # h₀ is positive, so each node has exactly one basic column.
    columns = np.sort(solver.getBasicVariables()[1]) % width
    duration = program.operator.duration
    moves = duration[matrix.nodes % len(duration), np.minimum(columns, width - 2)] > 0
    dual = Dual.initial(program)
    dual.action[matrix.nodes] = np.where(moves & (columns < width - 1), columns, NO_ACTION)
    dual.value[matrix.nodes] = solver.getSolution().row_dual
    dual.residual[program.free] = info.max_dual_infeasibility / dual.value[matrix.nodes].min()
    return dual, int(info.simplex_iteration_count)
