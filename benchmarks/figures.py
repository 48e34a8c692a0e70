"""Redraw the paper's figures from our own runs: `python -m benchmarks.figures [FOLDER]`."""

import logging
import sys
from pathlib import Path

import numpy as np

from benchmarks import koopman
from benchmarks.closed_loop import drives_from, starts_in_x0
from benchmarks.common import scenario_model
from koopman_reach_safe import solve
from koopman_reach_safe.report import canvas, drawing
from koopman_reach_safe.simulation.plant import scenario_plant

BLUE = '#1565c0'


def paths_of(policy, starts):
    drives = drives_from(policy, starts, scenario_plant(policy.config), traced=True)
    return [done.trace[:, 1 : 1 + policy.grid.ndim] for done in drives]


def sparsity():
    problem = 'Integrator', 2, 25, 40_000
    matrices = {
        'Dense K, entries above 1e-6': np.abs(koopman.dense(*problem)()) > 1e-6,
        'Banded K': koopman.ours(*problem)().koopman(0, koopman.STEP).toarray() != 0,
    }
    figure, panels = canvas.panels(1, 2, (4.5, 4.5))
    for axes, (title, pattern) in zip(panels, matrices.items(), strict=True):
        axes.plot(*np.nonzero(pattern.T), 's', ms=0.4, color=BLUE, label='non-zero entry')
        axes.set(title=f'{title}: {pattern.sum():,}', aspect='equal', ylim=(625, 0), xlim=(0, 625))
        axes.set(xlabel='column (RBF number)', ylabel='row (RBF number)')
    return figure


def off_road():
    policy = solve(scenario_model('offroad_2d'), config='offroad_2d')
    figure, [axes] = canvas.panels(1, 1, (6.5, 5.5))
    drawing.draw_roughness(axes, policy.world.map)
    drawing.draw_paths(axes, paths_of(policy, starts_in_x0(policy, 30)), 'paths', BLUE, 0.8)
    drawing.draw_world(axes, policy, policy.world)
    return figure


def van_der_pol():
    model = scenario_model('van_der_pol')
    free, guarded = (
        solve(model, config='van_der_pol', **extra) for extra in ({'unsafe_balls': []}, {})
    )
    starts, dynamics = starts_in_x0(guarded, 30), scenario_plant(free.config).dynamics
    drifting = [list(starts.T)]
    for _ in range(2000):
        drifting.append(dynamics(drifting[-1], [0.0], 0.01))
    figure, panels = canvas.panels(1, 3, (4.0, 4.2))
    for axes, (title, policy, paths) in zip(
        panels,
        (
            ('Open loop', free, list(np.transpose(drifting, (2, 0, 1)))),
            ('Controlled', free, paths_of(free, starts)),
            ('Controlled, with obstacles', guarded, paths_of(guarded, starts)),
        ),
        strict=True,
    ):
        drawing.draw_paths(axes, paths, 'paths', '#e66101', 0.7)
        drawing.draw_world(axes, policy, policy.world)
        axes.set_title(title)
    return figure


def integrator_3d():
    policy = solve(scenario_model('integrator_3d'), config='integrator_3d')
    figure, [axes] = canvas.panels(1, 1, (6.5, 6.0), projection='3d')
    drawing.draw_space(axes, policy, policy.world, paths_of(policy, starts_in_x0(policy, 20)))
    return figure


if __name__ == '__main__':
    logging.disable(logging.WARNING)
    folder = Path(sys.argv[1] if sys.argv[1:] else 'docs/images')
    folder.mkdir(parents=True, exist_ok=True)
    for draw in (sparsity, off_road, van_der_pol, integrator_3d):
        drawn = draw()
        canvas.add_legend(drawn)
        (folder / f'{draw.__name__}.png').write_bytes(canvas.to_png(drawn))
        print(folder / f'{draw.__name__}.png')
