"""Pictures of terrain: its shaded relief, and a robot's roll and pitch on it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm

from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.policy.views import density_view
from koopman_reach_safe.report import drawing
from koopman_reach_safe.world.terrain import Terrain

# Towards the light: from the north-west, and low enough to show a gentle slope.
_SUN = np.array([-0.58, 0.58, 0.57])
_EARTH = LinearSegmentedColormap.from_list('earth', ['#a9b689', '#d9cba3', '#d6a977', '#f3e9dc'])
# From clear to opaque, so that the relief shows between the lanes of the density.
_WATER = LinearSegmentedColormap.from_list('water', ['#4fa3e000', '#2f7fd070', '#08306bf0'])
# The share of the density's nodes that are left clear.
_THIN = 0.55


def draw_relief(axes: Axes, terrain: Terrain) -> None:
    """Draw heights as tints, slopes as shade, and contours."""
    heights, known = terrain.cells, np.isfinite(terrain.cells)
    north, east = np.nan_to_num(np.gradient(heights, terrain.resolution))
    slope = (east + 1j * north) * np.exp(1j * terrain.origin[2])
    lit = (_SUN[2] - slope.real * _SUN[0] - slope.imag * _SUN[1]) / np.hypot(1, np.abs(slope))
    lowest, span = np.nanmin(heights), np.ptp(heights[known])
    colours: Any = _EARTH(np.nan_to_num((heights - lowest) / (span + 1e-9)))
    colours[..., :3] = (colours[..., :3] * (0.4 + lit.clip(0)[..., None])).clip(0, 1)
    colours[~known] = 0.74, 0.74, 0.74, 1.0
    drawing.show_cells(axes, terrain, colours, zorder=0, interpolation='bilinear')
    if span:
        places = terrain.to_frame(np.indices(heights.shape).reshape(2, -1)[::-1].T + 0.5)
        x, y = places.T.reshape(2, *heights.shape)
        axes.contour(x, y, heights, 14, colors='#5d4037', linewidths=0.3, alpha=0.6, zorder=0.5)


def draw_lanes(axes: Axes, policy: Policy) -> None:
    """Draw ρ where it is dense, over whatever lies beneath."""
    view = density_view(policy)
    if np.isfinite(view).any():
        scale = LogNorm(*np.nanquantile(view, [_THIN, 1.0]) * (1, 1.001))
        image = drawing.show_nodes(axes, policy, view, cmap=_WATER, norm=scale, zorder=1)
        drawing.add_colour_bar(axes, image, drawing.DENSITY)


def draw_attitudes(
    panels: Sequence[Axes], runs: Mapping[str, Floats], limits: Sequence[float]
) -> None:
    """Draw rows of time, roll and pitch in two panels, each with its limit."""
    for column, (axes, name) in enumerate(zip(panels, ('roll', 'pitch'), strict=True)):
        for label, rows in runs.items():
            axes.plot(rows[:, 0], np.degrees(rows[:, 1 + column]), linewidth=0.9, label=label)
        for side in (1, -1):
            limit = side * np.degrees(limits[column])
            axes.axhline(limit, color='#d50000', linestyle='--', linewidth=1, label='limit')
        axes.set_ylabel(f'{name} (°)')
    panels[-1].set_xlabel('time (s)')
