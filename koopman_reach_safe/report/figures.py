"""The pictures of the demo and of the report."""

from collections.abc import Callable, Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from koopman_reach_safe.model.evidence import Evidence
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.report import canvas, drawing, relief
from koopman_reach_safe.simulation.clutter import Clutter
from koopman_reach_safe.simulation.drive import COLLIDED, REACHED
from koopman_reach_safe.simulation.evaluation import Evaluation

_MOST_PATHS, _MOST_SERIES = 40, 4


def _draw_density(axes: Axes, policy: Policy) -> None:
    if policy.world.terrain:
        relief.draw_relief(axes, policy.world.terrain)
        relief.draw_lanes(axes, policy)
    else:
        drawing.draw_density(axes, policy)


def drive_picture(policy: Policy, states: Floats, title: str, clutter: Clutter) -> bytes:
    """Return a PNG of the map or the relief, the density and one driven path."""
    world = policy.world
    figure, axes = canvas.panels(
        1, 2 if world.is_graded else 1, drawing.panel_size(policy, 10 if world.terrain else 7.5)
    )
    _draw_density(axes[0], policy)
    if world.map and world.is_graded:
        drawing.draw_roughness(axes[1], world.map)
    for panel in axes:
        drawing.draw_paths(panel, [states], 'driven path', '#e66101', 2.0)
        drawing.draw_outlines(panel, world, drawing.spaced(world, states), '#e66101')
        drawing.draw_clutter(panel, clutter)
        drawing.draw_world(panel, policy, world)
    figure.suptitle(canvas.plain(title))
    canvas.add_legend(figure)
    return canvas.to_png(figure)


def _paths_by_outcome(evaluation: Evaluation) -> dict[str, list[Floats]]:
    paths: dict[str, list[Floats]] = {REACHED: [], 'stopped': [], COLLIDED: []}
    for drive in evaluation.drives:
        group = paths[drive.outcome if drive.outcome in paths else 'stopped']
        if len(drive.trace) and len(group) < _MOST_PATHS:
            group.append(drive.trace[:, 1 : 1 + evaluation.policy.grid.ndim])
    return paths


def _draw_drives(axes: Axes, evaluation: Evaluation, colour: str) -> None:
    looks = (colour, 0.8), ('#8e24aa', 1.5), ('#d50000', 1.5)
    for (outcome, paths), look in zip(_paths_by_outcome(evaluation).items(), looks, strict=True):
        drawing.draw_paths(axes, paths, f'runs that {outcome}', *look)
        last = np.array([path[0 if outcome == REACHED else -1] for path in paths])
        drawing.draw_outlines(axes, evaluation.world, last, look[0])
    if ends := [[*drive.end, 0.0][:2] for drive in evaluation.drives if drive.outcome == COLLIDED]:
        axes.plot(*zip(*ends, strict=True), 'x', color='#d50000', zorder=7, label='collisions')


def _maps(evaluation: Evaluation) -> Iterator[tuple[str, Figure]]:
    policy, world = evaluation.policy, evaluation.world
    # A title, what lies beneath, and the colour of the paths that shows on it, if any are drawn.
    layers: list[tuple[str, Callable[[Axes], None], str | None]] = [
        ('Density and trajectories', lambda axes: _draw_density(axes, policy), '#f0a202'),
        ('Cost-to-go', lambda axes: drawing.draw_cost(axes, policy), None),
    ]
    if (occupancy := world.map) and world.is_graded:
        title = 'Cost map and trajectories'
        layers.append((title, lambda axes: drawing.draw_roughness(axes, occupancy), '#1565c0'))
    title = 'Where the goal cannot be reached from'
    layers.append((title, lambda axes: drawing.draw_reach(axes, policy), None))
    for title, draw, colour in layers:
        figure, [axes] = canvas.panels(1, 1, drawing.panel_size(policy, 8.5))
        draw(axes)
        if colour:
            _draw_drives(axes, evaluation, colour)
        drawing.draw_world(axes, policy, world)
        canvas.add_legend(figure)
        yield title, figure
    if world.axes >= 3:
        figure, [axes] = canvas.panels(1, 1, (8.5, 6.5), projection='3d')
        paths = [path for group in _paths_by_outcome(evaluation).values() for path in group]
        drawing.draw_space(axes, policy, world, paths)
        canvas.add_legend(figure)
        yield 'Trajectories in space', figure


def _time_series(evaluation: Evaluation) -> Figure:
    policy, model = evaluation.policy, evaluation.policy.model
    names = [*drawing.labels_of(policy), *model.input_labels()]
    figure, axes = canvas.panels(len(names), 1, (8.5, 1.7))
    traced = [
        (number, drive) for number, drive in enumerate(evaluation.drives, 1) if len(drive.trace)
    ]
    # Failures first, as they are what the reader came for.
    for number, drive in sorted(traced, key=lambda pair: pair[1].outcome == REACHED)[:_MOST_SERIES]:
        label = f'run {number}: {drive.outcome.partition(":")[0]}'
        for panel, values in zip(axes, drive.trace[:, 1:].T, strict=True):
            panel.plot(drive.trace[:, 0], values, linewidth=0.9, label=label)
    for panel, name in zip(axes, names, strict=True):
        panel.set_ylabel(name.replace(' (', '\n('))
    axes[-1].set_xlabel('time (s)')
    figure.align_ylabels()
    canvas.add_legend(figure)
    return figure


def _attitudes(evaluation: Evaluation, limits: tuple[float, ...]) -> Figure:
    """Draw the runs that came nearest to each limit."""
    figure, axes = canvas.panels(2, 1, (8.5, 2.4))
    traced = {
        number: drive for number, drive in enumerate(evaluation.drives, 1) if len(drive.trace)
    }
    worst = (
        sorted(traced, key=lambda k: -traced[k].lean[axis])[: _MOST_SERIES // 2] for axis in (0, 1)
    )
    runs = {
        f'run {number}': np.column_stack([traced[number].trace[:, 0], traced[number].attitudes])
        for numbers in worst
        for number in numbers
    }
    relief.draw_attitudes(axes, runs, limits)
    canvas.add_legend(figure)
    return figure


def _model_against_log(evidence: Evidence) -> Figure:
    figure, axes = canvas.panels(len(evidence.labels), 1, (8.5, 2.0))
    for panel, label, measured, predicted in zip(
        axes, evidence.labels, evidence.measured.T, evidence.predicted.T, strict=True
    ):
        panel.plot(
            evidence.times, measured, '.', color='#757575', ms=3, label='measured in the log'
        )
        panel.plot(evidence.times, predicted, color='#1565c0', lw=1, label='predicted by the model')
        panel.set_ylabel(canvas.plain(label).replace(' (', '\n('))
    axes[-1].set_xlabel('time (s)')
    figure.align_ylabels()
    canvas.add_legend(figure)
    return figure


def report_pictures(evaluation: Evaluation) -> Iterator[tuple[str, bytes]]:
    """Yield the title and the PNG of each figure of the report."""
    for title, figure in _maps(evaluation):
        yield title, canvas.to_png(figure)
    if ground := evaluation.world.ground:
        title = 'Roll and pitch of the runs that leaned furthest'
        yield title, canvas.to_png(_attitudes(evaluation, ground.limits))
    yield 'States and inputs over time', canvas.to_png(_time_series(evaluation))
    if (evidence := evaluation.policy.model.evidence).labels:
        yield 'The model against its log', canvas.to_png(_model_against_log(evidence))
