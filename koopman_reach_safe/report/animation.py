"""A drive among people, as a GIF."""

import io
from typing import Any, NamedTuple

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon
from PIL import Image

from koopman_reach_safe.geometry.pose import placed
from koopman_reach_safe.numerics.arrays import Floats, Vector, as_places, as_rows
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.report import drawing
from koopman_reach_safe.simulation.clutter import Clutter
from koopman_reach_safe.simulation.crowd import PERSON_RADIUS

# In s of the drive, for each frame. A long drive is shown faster, in at most so many.
_FRAME, _MOST_FRAMES = 0.1, 250
# In m round the path, in inches across, and the colours of a frame.
_AROUND, _WIDTH, _COLOURS = 2.5, 8.0, 32
# Pillow's fast octree.
_OCTREE: Any = 2
_ROBOT, _PEOPLE, _PREDICTED = '#e66101', '#5e3c99', '#b2abd2'


class Moment(NamedTuple):
    """The robot's true pose, the people's places (k, 2), and both ends of each prediction."""

    time: float
    pose: Vector
    people: Floats
    predictions: Floats


def _chosen(moments: list[Moment]) -> list[Moment]:
    """Return those of the frames, from when the robot sets off."""
    first = next((k for k, each in enumerate(moments) if each.pose != moments[0].pose), 0)
    times = np.array([each.time for each in moments[first:]])
    step = max(_FRAME, float(np.ptp(times)) / _MOST_FRAMES)
    return [moments[first + k] for k in np.unique((times + 1e-6) // step, return_index=True)[1]]


def drive_animation(policy: Policy, moments: list[Moment], clutter: Clutter) -> bytes:
    """Return a GIF of the robot, the people, and where it predicted them to go."""
    moments, world = _chosen(moments), policy.world
    path = np.array([each.pose[:2] for each in moments])
    low, high = path.min(axis=0) - _AROUND, path.max(axis=0) + _AROUND
    figure = Figure((_WIDTH, _WIDTH * min((high - low)[1] / (high - low)[0], 1.0)), dpi=90)
    canvas: Any = FigureCanvasAgg(figure)
    axes = figure.add_axes((0, 0, 1, 1))
    drawing.draw_clutter(axes, clutter)
    drawing.draw_world(axes, policy, world)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect=1)
    axes.axis('off')
    rim = world.radius * np.exp(1j * np.linspace(0, 2 * np.pi, 30))
    shape = as_places(np.array(world.outline.corners)) if world.outline else np.append(rim, 0)
    robot = Polygon(np.zeros((3, 2)), facecolor=_ROBOT, edgecolor='black', zorder=5)
    people = PatchCollection([], color=_PEOPLE, zorder=4)
    predictions = LineCollection([], color=_PREDICTED, linewidth=3, zorder=3)
    [driven] = axes.plot([], [], color=_ROBOT, linewidth=1.5)
    axes.add_patch(robot)
    axes.add_collection(people, autolim=False)
    axes.add_collection(predictions, autolim=False)
    frames = []
    for count, moment in enumerate(moments, 1):
        robot.set_xy(as_rows(placed(moment.pose, shape)))
        people.set_paths([Circle(place, PERSON_RADIUS) for place in moment.people.tolist()])
        predictions.set_segments(list(moment.predictions))
        driven.set_data(*path[:count].T)
        canvas.draw()
        frames.append(
            Image.fromarray(np.array(canvas.buffer_rgba())[..., :3]).quantize(_COLOURS, _OCTREE)
        )
    first, *rest = frames
    stream = io.BytesIO()
    first.save(stream, 'GIF', save_all=True, append_images=rest, duration=1e3 * _FRAME, loop=0)
    return stream.getvalue()
