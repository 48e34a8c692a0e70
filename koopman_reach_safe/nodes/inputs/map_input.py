"""The map, the masks and the terrain, from their topics or files, in one frame."""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar, cast

from koopman_reach_safe.errors import stops
from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.geometry.frames import level_transform
from koopman_reach_safe.nodes.inputs.map_topic import MapTopic
from koopman_reach_safe.nodes.inputs.speed_mask_topic import SpeedMaskTopic
from koopman_reach_safe.nodes.inputs.terrain_topic import TerrainTopic
from koopman_reach_safe.nodes.inputs.transforms import Transforms
from koopman_reach_safe.nodes.plumbing.base import ConfiguredNode
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.policy.problem import Problem
from koopman_reach_safe.world.elevation_file import load_terrain
from koopman_reach_safe.world.map_file import load_map, load_speed_mask
from koopman_reach_safe.world.occupancy import OccupancyMap
from koopman_reach_safe.world.placing import Placement, TerrainPlacement
from koopman_reach_safe.world.raster import Raster
from koopman_reach_safe.world.speed_mask import SpeedMask
from koopman_reach_safe.world.terrain import Terrain

# In s. How often a grid in another frame is placed anew, as that frame may move.
_PLACING_PERIOD = 0.2
_Placement = TypeVar('_Placement', Placement, TerrainPlacement)


class Layers(NamedTuple):
    """The map, the keep-out mask, the terrain and the speed mask, where they are known."""

    map: Placement | None = None
    keepout: Placement | None = None
    terrain: TerrainPlacement | None = None
    speed_mask: Placement | None = None

    def from_above(
        self,
    ) -> tuple[OccupancyMap | None, OccupancyMap | None, Terrain | None, SpeedMask | None]:
        """Return them as grids. A tilted one takes a while, so call this in the background."""
        return (
            self.map.from_above if self.map else None,
            self.keepout.from_above if self.keepout else None,
            self.terrain.from_above if self.terrain else None,
            cast('SpeedMask', self.speed_mask.from_above) if self.speed_mask else None,
        )


class _Layer(Generic[_Placement]):
    """A topic, the grid that stands in until it speaks, and where the one in force lies."""

    def __init__(
        self,
        topic: MapTopic | TerrainTopic | SpeedMaskTopic,
        placing: Callable[[Any, Floats, str], _Placement],
    ) -> None:
        self.topic = topic
        self._placing: Callable[[Any, Floats, str], _Placement] = placing
        self.stand_in: Raster | None = None
        self.placement: _Placement | None = None
        self.failure = ''
        self._known: tuple[tuple[str, str], Floats] | None = None

    @property
    def grid(self) -> Raster | None:
        return self.topic.grid or self.stand_in

    def place(self, transforms: Transforms, unnamed: str, frame: str) -> bool:
        """Place the grid in a frame, and tell whether that changes anything."""
        grid, earlier = self.grid, self.placement
        if not grid:
            return False
        frames = grid.frame or unnamed or frame, frame
        corner = self.topic.corner if self.topic.grid else level_transform(grid.origin)
        try:
            try:
                self._known = frames, transforms.between(*frames)
            except ReachSafeError:
                # A stale transform still says best where a grid lies.
                if not self._known or self._known[0] != frames:
                    raise
            placement, self.failure = self._placing(grid, self._known[1] @ corner, frame), ''
        except ReachSafeError as error:
            self.placement, was_failing, self.failure = None, bool(self.failure), str(error)
            return not was_failing
        is_same = placement.same_as(earlier)
        if not (is_same and earlier and earlier.source is grid):  # or small shifts would add up
            self.placement = placement
        return not is_same


class MapInput:
    """Calls back when a layer has really changed, or has moved.

    If the map's topic brings what a file has shown already, it calls `confirmed` instead.

    Attributes:
        topic: Of the map.
    """

    def __init__(
        self,
        node: ConfiguredNode,
        transforms: Transforms,
        changed: Callable[[], object],
        confirmed: Callable[[], object] = lambda: None,
    ) -> None:
        self._node, self._transforms, self._changed = node, transforms, changed
        self._confirmed = confirmed
        self.topic = MapTopic(node, 'map', self._hear_map)
        self.topic.follow_updates()
        self._map = _Layer(self.topic, Placement)
        self._mask = _Layer(MapTopic(node, 'keepout_filter_mask', self._refresh), Placement)
        self._terrain = _Layer(TerrainTopic(node, self._refresh), TerrainPlacement)
        self._zone_topic = SpeedMaskTopic(node, self._hear_zones)
        self._zones = _Layer(self._zone_topic, Placement)
        self._all = self._map, self._mask, self._terrain, self._zones
        self._frame = ''
        node.every(_PLACING_PERIOD, self._refresh)

    @property
    def layers(self) -> Layers:
        """What is known now."""
        return Layers(
            self._map.placement,
            self._mask.placement,
            self._terrain.placement,
            self._zones.placement,
        )

    @property
    def frame(self) -> str:
        """The frame of the layers: that of `place_in`, or else the map's own."""
        grid = self._map.grid or self._terrain.grid
        own = grid.frame if grid else ''
        return self._frame or own or self._node.config.map_frame

    @property
    def mask_fault(self) -> str:
        """Why a mask that has come, or has been announced, cannot be obeyed, or ''."""
        if self._mask.failure:
            return stops.UNPLACED_MASK.format(error=self._mask.failure)
        is_missing = self._zone_topic.is_announced and not self._zones.grid
        error = (
            f'nothing has come on {self._zone_topic.name}' if is_missing else self._zones.failure
        )
        return error and stops.UNUSABLE_ZONES.format(error=error)

    @property
    def grid_fault(self) -> str:
        """Why the newest message of some layer is not in force, or ''. It may show anything."""
        errors = [(layer.topic, layer.topic.refusal) for layer in self._all]
        for topic, error in (*errors, (self.topic, self._map.failure)):
            if error:
                return stops.UNUSABLE_GRID.format(topic=topic.name, error=error)
        return ''

    @property
    def terrain_fault(self) -> str:
        """Why a terrain that is asked for is not there, or ''."""
        layer = self._terrain
        if layer.failure:
            return stops.UNPLACED_TERRAIN.format(error=layer.failure)
        is_missing = layer.topic.name and not layer.topic.grid
        return stops.NO_TERRAIN.format(topic=layer.topic.name) if is_missing else ''

    def warnings(self) -> list[str]:
        """List the grids that have come, and are not in force."""
        unplaced = (
            self._map.failure and f'The map on {self.topic.name} is ignored: {self._map.failure}.'
        )
        return list(filter(None, (*(layer.topic.refusal for layer in self._all), unplaced)))

    def load_files(self) -> None:
        """Read the files that the parameters name."""
        config = self._node.config
        for layer, path in ((self._map, config.map), (self._mask, config.keepout_mask)):
            if path:
                layer.stand_in = load_map(path, '')
        self._zones.stand_in = load_speed_mask(config, '') or self._zones.stand_in
        if config.elevation and not self._terrain.topic.name:
            self._terrain.stand_in = load_terrain(config.elevation, '')
        self._place()

    def fall_back_on(self, problem: Problem) -> None:
        """Use a problem's grids where there is neither a file nor a message."""
        config = self._node.config
        self._map.stand_in = self._map.stand_in if config.map else problem.map
        self._mask.stand_in = self._mask.stand_in if config.keepout_mask else problem.keepout
        self._terrain.stand_in = self._terrain.stand_in if config.elevation else problem.terrain
        self._zones.stand_in = self._zones.stand_in if config.speed_mask else problem.speed_mask
        self._place()

    def place_in(self, frame: str) -> None:
        """Put the layers in a frame from now on."""
        self._frame = frame
        self._place()

    def _place(self) -> bool:
        unnamed = self._node.settings.get('map_frame', '')
        moved = [layer.place(self._transforms, unnamed, self.frame) for layer in self._all]
        return any(moved)

    def _hear_map(self) -> None:
        (self._changed if self._place() else self._confirmed)()

    def _hear_zones(self) -> None:
        """A mask that is only announced changes no layer, but must be waited for."""
        self._place()
        self._changed()

    def _refresh(self) -> None:
        if self._place():
            self._changed()
