"""Terrain in MuJoCo."""

from itertools import product
from typing import Any

import numpy as np

from koopman_reach_safe.geometry.attitude import Attitude
from koopman_reach_safe.geometry.pose import placed
from koopman_reach_safe.numerics.arrays import Floats, Vector, as_places, as_rows
from koopman_reach_safe.world.terrain import Terrain

# A share of the wheel's radius. Finer cells slow the physics, and a wheel rolls over what they add.
_FINEST = 0.55
# In m. A hole is a pit, this far below the lowest ground.
_PIT = 1.0
# The points of a box's underside that are held against the ground, in its half sizes.
_UNDERSIDE = np.array(list(product(np.linspace(-1, 1, 7), np.linspace(-1, 1, 5), [-1.0])))


class HeightField:
    """The ground for wheels of some radius.

    Attributes:
        asset: Its element among a model's assets.
        geom: The attributes of its geom.
    """

    def __init__(self, terrain: Terrain, wheel_radius: float) -> None:
        self._radius = wheel_radius
        every = max(round(_FINEST * wheel_radius / terrain.resolution), 1)
        pit = np.nanmin(terrain.cells) - _PIT
        heights = np.nan_to_num(terrain.cells[::every, ::every], nan=pit)
        (rows, columns), step = heights.shape, every * terrain.resolution
        x, y = terrain.to_frame(np.full((1, 2), (1 - every) / 2))[0]
        self._terrain = Terrain(heights, step, (x, y, terrain.origin[2]))
        lowest, span = float(heights.min()), float(np.ptp(heights)) + 1e-3
        self._shades = ((heights - lowest) / span).ravel()
        x, y = self._terrain.to_frame(np.array([[columns / 2, rows / 2]]))[0]
        size = f'{(columns - 1) * step / 2} {(rows - 1) * step / 2} {span} 1'
        self.asset = f'<hfield name="ground" nrow="{rows}" ncol="{columns}" size="{size}"/>'
        turn = np.degrees(terrain.origin[2])
        self.geom = f'type="hfield" hfield="ground" pos="{x} {y} {lowest}" euler="0 0 {turn}"'

    def _under(self, points: Floats) -> Floats:
        return self._terrain.heights_at(points[:, :2])

    def set_down(self, model: Any, data: Any, pose: Vector) -> None:
        """Fill in a model's heights, and put its robot's wheels just above them."""
        model.hfield_data[:] = self._shades
        wheels = model.body_pos[2:]
        heights = np.nan_to_num(self._under(as_rows(placed(pose, as_places(wheels[:, :2])))))
        plane = np.column_stack([wheels[:, :2], np.ones(len(wheels))])
        ahead, left, _ = np.linalg.lstsq(plane, heights, rcond=None)[0].tolist()
        highest = (heights - wheels[:, :2] @ (ahead, left)).max()
        x, y, z, w = Attitude.on_slope(ahead, left).quaternion(pose[2])
        above = self._radius * np.linalg.norm([1, ahead, left])
        data.qpos[:7] = *pose[:2], highest + above, w, x, y, z

    def touches(self, model: Any, data: Any, box: str) -> bool:
        """Tell whether a box is on the ground. A collision of the two would be far slower."""
        geom = data.geom(box)
        points = geom.xpos + _UNDERSIDE * model.geom(box).size @ geom.xmat.reshape(3, 3).T
        return bool((points[:, 2] < self._under(points)).any())
