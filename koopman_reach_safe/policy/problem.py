"""What a policy was solved for, without its tables."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import TypeVar

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.files import archive
from koopman_reach_safe.numerics.arrays import Arrays
from koopman_reach_safe.parameters.config import PARAMETERS, Config
from koopman_reach_safe.parameters.loading import Settings, check_settings
from koopman_reach_safe.world.occupancy import OccupancyMap
from koopman_reach_safe.world.raster import Raster
from koopman_reach_safe.world.speed_mask import SpeedMask
from koopman_reach_safe.world.terrain import Terrain

_MAP_HEADER = ('resolution', 'origin', 'frame', 'name')
_Layer = TypeVar('_Layer', bound=Raster)


@dataclass(frozen=True, eq=False)
class Problem:
    """The parameters of a solve with its goal, its map, its masks and its terrain."""

    config: Config
    map: OccupancyMap | None
    keepout: OccupancyMap | None
    terrain: Terrain | None = None
    speed_mask: SpeedMask | None = None

    def to_parts(self) -> tuple[archive.Header, Arrays]:
        """Return the header and arrays that a file holds of this."""
        # Paths mean nothing on another computer, and the maps themselves are inside.
        values = {k: v for k, v in asdict(self.config).items() if not PARAMETERS[k].is_path}
        changed = [name for name, value in values.items() if value != PARAMETERS[name].default]
        header: archive.Header = {'config': values, 'changed': changed}
        arrays: Arrays = {}
        for name, layer in (
            ('map', self.map),
            ('keepout', self.keepout),
            ('terrain', self.terrain),
            ('speed_mask', self.speed_mask),
        ):
            if layer:
                arrays[name] = layer.cells
                header[name] = {key: getattr(layer, key) for key in _MAP_HEADER}
        if self.speed_mask:
            header['speed_mask']['scale'] = self.speed_mask.scale
        return header, arrays

    @classmethod
    def from_parts(cls, header: archive.Header, arrays: Arrays) -> Problem:
        """Undo `to_parts`."""
        maps = [_layer(OccupancyMap, name, header, arrays) for name in ('map', 'keepout')]
        terrain = _layer(Terrain, 'terrain', header, arrays)
        settings = _known_settings(header)
        settings['elevation'] = (terrain.name or 'terrain') if terrain else ''
        zones = _layer(OccupancyMap, 'speed_mask', header, arrays)
        mask = SpeedMask.of(zones, tuple(header['speed_mask']['scale'])) if zones else None
        return cls(Config(**settings), maps[0], maps[1], terrain, mask)

    def to_bytes(self) -> bytes:
        """Return it as a message."""
        return archive.pack('problem', *self.to_parts())

    @classmethod
    def from_bytes(cls, data: bytes) -> Problem:
        """Undo `to_bytes`."""
        return archive.unpack(data, 'problem', cls.from_parts)


def _known_settings(header: archive.Header) -> Settings:
    """Read the parameters of any release. One that a file lacks has its default.

    One from a later release can be left out only if it was at its own default.
    """
    if unknown := [name for name in header.get('changed', ()) if name not in PARAMETERS]:
        raise ReachSafeError(
            f"The policy was solved with '{unknown[0]}', which this release does not know. Upgrade "
            'koopman_reach_safe, or solve again without it.'
        )
    known = {name: value for name, value in header['config'].items() if name in PARAMETERS}
    return check_settings(known, 'The policy')


def _layer(kind: type[_Layer], name: str, header: archive.Header, arrays: Arrays) -> _Layer | None:
    if name not in header:
        return None
    place = header[name]
    origin, source = tuple(place['origin']), place.get('name', '')  # version 1 has no name
    if arrays[name].ndim != 2 or min(arrays[name].shape) < 1 + (kind is Terrain):
        raise ValueError(f'its {name} is no grid')
    return kind(arrays[name], place['resolution'], origin, place['frame'], source)
