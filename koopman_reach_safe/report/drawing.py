"""The layers of a picture: the world, a policy's tables, and paths."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, LogNorm, to_rgba
from matplotlib.patches import Circle, Patch, Polygon, Rectangle
from matplotlib.transforms import Affine2D

from koopman_reach_safe.numerics.arrays import Floats, Ints, Vector
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.policy.route import passing_radius
from koopman_reach_safe.policy.views import cost_view, density_view
from koopman_reach_safe.report import reach
from koopman_reach_safe.report.canvas import plain
from koopman_reach_safe.simulation.clutter import Clutter
from koopman_reach_safe.world.occupancy import INSCRIBED, OccupancyMap
from koopman_reach_safe.world.raster import Raster
from koopman_reach_safe.world.shapes import read_boxes
from koopman_reach_safe.world.world import World

_UNSAFE, _TARGET, _START = '#262626', '#00a651', '#1565c0'
_SEEN, _CLUTTER = '#d50000', '#9e9e9e'
_ZONE, _LANE = '#ffb300', '#6a1b9a'
DENSITY = 'density ρ (s for each unit of start mass)'


def labels_of(policy: Policy) -> list[str]:
    """Return the axis label of each state."""
    return list(map(plain, policy.model.kind.state_labels(policy.config, policy.grid.ndim)))


def _xy(point: Vector) -> tuple[float, float]:
    return point[0], point[1] if len(point) > 1 else 0.0


def extent_of(policy: Policy) -> tuple[float, float, float, float]:
    """Return left, right, bottom and top of the grid's cells over the first two states."""
    grid = policy.grid
    (left, bottom), (right, top) = _xy(grid.lower), _xy(grid.upper)
    width, height = grid.spacing[0], grid.spacing[1] if grid.ndim > 1 else (right - left) / 5
    return left - width / 2, right + width / 2, bottom - height / 2, top + height / 2


def panel_size(policy: Policy, width: float) -> tuple[float, float]:
    """Return the size of a panel that suits the shape of the grid."""
    left, right, bottom, top = extent_of(policy)
    return width, float(np.clip((width - 1.5) * (top - bottom) / (right - left) + 0.9, 2.5, 9))


def show_cells(axes: Axes, occupancy: Raster, values: Floats, **style: Any) -> Any:
    """Draw a value for each cell of a map, where that lies."""
    rows, columns = occupancy.cells.shape
    x, y, yaw = occupancy.origin
    placed = Affine2D().scale(occupancy.resolution).rotate(yaw).translate(x, y) + axes.transData
    return axes.imshow(
        values, origin='lower', extent=(0, columns, 0, rows), transform=placed, **style
    )


def show_nodes(axes: Axes, policy: Policy, values: Floats | Ints, **style: Any) -> Any:
    """Draw a value for each position of the planning grid."""
    return axes.imshow(values, origin='lower', extent=extent_of(policy), **style)


def _add_key(axes: Axes, label: str, colour: str) -> None:
    key: Patch = Rectangle((0, 0), 0, 0, color=colour, linewidth=0, label=label)
    axes.add_patch(key)


def _draw_rules(axes: Axes, policy: Policy, world: World) -> None:
    """Draw the slow zones, darker for slower, and the one-way lanes."""
    if mask := world.speed_mask:
        speeds = mask.speeds(top := policy.config.top_speed)
        shades = np.zeros((*speeds.shape, 4), np.float32)
        shades[...], is_slow = to_rgba(_ZONE), speeds < top
        shades[..., 3] = is_slow * (0.6 - 0.4 * speeds.clip(0, top) / top)
        show_cells(axes, mask, shades, zorder=1.5, interpolation='nearest')
        if is_slow.any():
            _add_key(axes, f'slow zone, down to {speeds.min():.2g} m/s', _ZONE)
    for line in (line for lane in world.lanes for line in lane.drawing()):
        axes.plot(line.real, line.imag, color=_LANE, lw=1.2, zorder=2.5, label='one-way lane')


def _draw_waypoints(axes: Axes, policy: Policy) -> None:
    for number, place in enumerate(policy.route.places[:-1], 1):
        circle = Circle(_xy(place), passing_radius(policy.config), fill=False, ls=':', zorder=5)
        axes.add_patch(circle).set(color=_TARGET, label='waypoint')
        axes.text(*_xy(place), str(number), color=_TARGET, ha='center', va='center', zorder=6)


def draw_world(axes: Axes, policy: Policy, world: World) -> None:
    """Draw the unsafe set, the rules, X₀, the route and the target, over the first two states."""
    config = policy.config
    _draw_rules(axes, policy, world)
    _draw_waypoints(axes, policy)
    if merged := world.obstacles:
        shades = np.where(merged.cells >= INSCRIBED, 1.0, np.where(merged.cells < 0, 0.0, np.nan))
        colours = ListedColormap(['#bdbdbd', _UNSAFE])
        show_cells(
            axes, merged, shades, cmap=colours, vmin=0, vmax=1, zorder=2, interpolation='nearest'
        )
        for value, label, colour in ((1, 'unsafe', _UNSAFE), (0, 'unknown', '#bdbdbd')):
            if (shades == value).any():
                _add_key(axes, label, colour)
    if world.marks is not None and len(world.marks):
        axes.plot(*world.marks.T, '.', color=_SEEN, ms=3, zorder=3, label='seen, at the last solve')
    # With more than two axes a set hides only some of what lies behind its outline.
    solid = world.axes <= 2
    style: dict[str, Any] = {'color': _UNSAFE, 'fill': solid, 'zorder': 2}
    style['label'] = 'unsafe' if solid else 'unsafe, in outline'
    for centre, radius in world.balls:
        axes.add_patch(Circle(_xy(centre), radius, **style))
    start = {'color': _START, 'fill': False, 'ls': '--', 'label': 'start set', 'zorder': 4}
    for boxes, look in (
        (world.boxes, style),
        (read_boxes(config.start_boxes, world.axes, 'start_boxes'), start),
    ):
        for low, high in boxes:
            (left, bottom), (right, top) = _xy(low), _xy(high)
            axes.add_patch(Rectangle((left, bottom), right - left, top - bottom, **look))
    goal = _xy(config.goal)
    axes.add_patch(Circle(goal, config.goal_radius, color=_TARGET, fill=False, zorder=5))
    axes.plot(
        *goal, '*', color=_TARGET, mec='white', mew=0.5, ms=12, zorder=6, label='goal and target'
    )
    if world.outline and config.goal[2:]:
        axes.add_patch(
            Polygon(world.outline.placed(config.goal), color=_TARGET, fill=False, zorder=5)
        )
    left, right, bottom, top = extent_of(policy)
    names = [*labels_of(policy), '']
    axes.set(xlim=(left, right), ylim=(bottom, top), xlabel=names[0], ylabel=names[1])
    axes.ticklabel_format(useOffset=False, style='plain')  # survey coordinates have seven digits
    axes.set_aspect('equal' if 0.1 < (top - bottom) / (right - left) < 10 else 'auto')


def draw_clutter(axes: Axes, clutter: Clutter) -> None:
    """Draw the obstacles that the map lacks, and the ways of the walkers."""
    style: dict[str, Any] = {'color': _CLUTTER, 'zorder': 2, 'label': 'on no map'}
    for x, y, radius in clutter.balls.tolist():
        axes.add_patch(Circle((x, y), radius, **style))
    for left, bottom, right, top in clutter.boxes.tolist():
        axes.add_patch(Rectangle((left, bottom), right - left, top - bottom, **style))
    for walker in clutter.walkers:
        axes.plot(
            *zip(walker.start, walker.end, strict=True), '--', color=_CLUTTER, label='a walker'
        )


def add_colour_bar(axes: Axes, image: Any, label: str) -> None:
    """Put an image's scale beside its axes."""
    figure: Any = axes.figure
    figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.035, 1)), label=label)


def draw_roughness(axes: Axes, occupancy: OccupancyMap) -> None:
    """Draw the graded cost of a map."""
    image = show_cells(
        axes, occupancy, occupancy.cells.astype(float), cmap='YlOrBr', vmin=0, vmax=100
    )
    add_colour_bar(axes, image, 'map value (% of map_cost)')


def draw_density(axes: Axes, policy: Policy) -> None:
    """Draw ρ, summed over the states that are not shown."""
    view = density_view(policy)
    scale = LogNorm() if np.isfinite(view).any() else None
    image = show_nodes(axes, policy, view, cmap='Blues', norm=scale)
    add_colour_bar(axes, image, DENSITY)


def draw_cost(axes: Axes, policy: Policy) -> None:
    """Draw the cost-to-go, at the best value of the states that are not shown."""
    image = show_nodes(axes, policy, cost_view(policy), cmap='viridis')
    add_colour_bar(axes, image, 'cost-to-go (s, at a running cost of 1)')


def draw_reach(axes: Axes, policy: Policy) -> None:
    """Draw where the goal can be reached from, and where the robot fits but it cannot."""
    shades, steep = reach.reach_shades(policy), 'too steep, or ' if policy.world.ground else ''
    keys = {
        reach.TOO_TIGHT: (f'{steep}too near an obstacle', '#eeeeee'),
        reach.CUT_OFF: ('cannot reach the goal', '#e66101'),
        reach.OPEN: ('can reach it', '#b2dfdb'),
        reach.OPEN_AT_SOME_HEADINGS: ('can reach it at some headings', '#fdd9a0'),
    }
    colours = ListedColormap([colour for _, colour in keys.values()])
    scale = {'vmin': min(keys), 'vmax': max(keys)}
    show_nodes(axes, policy, shades, cmap=colours, interpolation='nearest', **scale)
    for shade, key in keys.items():
        if (shades == shade).any():
            _add_key(axes, *key)


def draw_paths(axes: Axes, paths: Sequence[Floats], label: str, colour: str, width: float) -> None:
    """Draw paths (k, n) over their first two states, with a dot where each starts."""
    if paths:
        lines = [np.pad(path, ((0, 0), (0, 1)))[:, :2] for path in paths]
        axes.add_collection(
            LineCollection(lines, colors=colour, linewidths=width, zorder=3, label=label)
        )
        axes.plot(
            *np.array([line[0] for line in lines]).T, '.', color=colour, ms=5 * width, zorder=3
        )


def draw_outlines(axes: Axes, world: World, poses: Floats, colour: str) -> None:
    """Draw the robot's footprint at some poses, if it has one."""
    for corners in map(world.outline.placed, poses.tolist()) if world.outline else ():
        axes.add_patch(
            Polygon(corners, color=colour, fill=False, lw=0.6, zorder=4, label='footprint')
        )


def spaced(world: World, path: Floats) -> Floats:
    """Choose poses of a path that lie about a robot's reach apart, and its ends."""
    reach = world.outline.reach if world.outline else np.inf
    ways = np.append(0.0, np.linalg.norm(np.diff(path[:, :2], axis=0), axis=1).cumsum())
    firsts = np.unique(ways // (1.5 * reach), return_index=True)[1]
    return np.vstack([path[firsts], path[-1:]])


def draw_space(axes: Any, policy: Policy, world: World, paths: Sequence[Floats]) -> None:
    """Draw paths, unsafe balls and the target over the first three states."""
    around, up = np.meshgrid(np.linspace(0, 2 * np.pi, 25), np.linspace(0, np.pi, 13))
    sphere = np.stack([np.cos(around) * np.sin(up), np.sin(around) * np.sin(up), np.cos(up)])
    target = [(list(policy.config.goal), policy.config.goal_radius)]
    for balls, label, colour in ((world.balls, 'unsafe', _UNSAFE), (target, 'target', _TARGET)):
        for centre, radius in balls:
            surface = radius * sphere + np.array(centre[:3])[:, None, None]
            axes.plot_wireframe(*surface, color=colour, linewidth=0.4, label=label)
    for path in paths:
        axes.plot(*path[:, :3].T, color=_START, linewidth=0.7, label='paths')
        axes.plot(*path[:1, :3].T, '.', color=_START, ms=3)
    names, grid = labels_of(policy), policy.grid
    for name, label, low, high in zip('xyz', names, grid.lower, grid.upper, strict=False):
        axes.set(**{f'{name}label': label, f'{name}lim': (low, high)})
    axes.set_box_aspect((1, 1, 1))
    axes.view_init(elev=20, azim=-50)
