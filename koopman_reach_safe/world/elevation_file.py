"""The heights of the ground from a file: a grey image with its YAML, or a raster."""

import logging
from pathlib import Path

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.files.yaml_text import to_number
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.parameters.config import MapConfig, is_topic
from koopman_reach_safe.world.elevation_raster import read_raster
from koopman_reach_safe.world.map_file import (
    check_keys,
    opened_image,
    placing_of,
    read_description,
)
from koopman_reach_safe.world.terrain import Terrain, check_heights, unrepeated, unrounded

_log = logging.getLogger(__name__)

# Any other name is a raster's. A bare picture is among these, to be told that it needs a YAML.
_DESCRIBED = ('.yaml', '.yml', '.json', '', '.png', '.pgm', '.bmp')
_KEYS = ('image', 'resolution', 'origin', 'min_height', 'max_height')
# In m. Levels that lie further apart can hide a step that matters.
_COARSE = 0.05
# In levels. Red, green and blue of a grey image may differ by this, as they do in a JPEG.
_TINT = 2


def _shades(path: Path, resolution: float) -> tuple[Floats, int]:
    """Return each pixel from 0 for black to 1 for white, or NaN, and the levels between them."""
    with opened_image(path, resolution) as image:
        if image.mode.startswith('I'):
            greys, white = np.asarray(image), 2**16 - 1
            is_hole = greys == image.info.get('transparency', -1)
        else:
            bands, white = np.asarray(image.convert('RGBA')), 2**8 - 1
            greys, is_hole = bands[..., 1], bands[..., 3] < white
            tint = max(
                np.abs(bands[..., k] - greys.astype(np.int16))[~is_hole].max(initial=0)
                for k in (0, 2)
            )
            if tint > _TINT:
                raise ReachSafeError(
                    f'{path} is in colour, so it holds no heights. Give a grey one.'
                )
        if image.mode == 'F' or not 0 <= greys.min() <= greys.max() <= white:
            raise ReachSafeError(
                f'{path} is no image of 8 or 16 bits. Save it as one, or as a GeoTIFF.'
            )
    is_widened = white > 255 and not ((greys % 257).any() and (greys % 256).any())
    return np.where(is_hole, np.nan, greys / white), 255 if is_widened else white


def _read_image(path: Path) -> tuple[Floats, float, tuple[float, ...], float]:
    """Return the heights, their resolution and origin, and the height of one level."""
    content = read_description(path)
    check_keys(content, path, _KEYS)
    image, resolution, origin = placing_of(content, path)
    black, white = (to_number(content[key], f"{path}: '{key}'") for key in _KEYS[-2:])
    if white < black:
        raise ReachSafeError(
            f"{path}: 'max_height' ({white:g}) is below 'min_height' ({black:g}). They are the "
            'heights of white and of black, so invert the image if white is low.'
        )
    shades, levels = _shades(image, resolution)
    return black + (white - black) * shades[::-1], resolution, origin, (white - black) / levels


def load_terrain(source: str | Path, frame: str = 'map') -> Terrain:
    """Read a file of either kind."""
    path = Path(source).expanduser()
    read = _read_image if path.suffix.lower() in _DESCRIBED else read_raster
    heights, resolution, origin, level = read(path)
    check_heights(heights, str(path))
    if level > _COARSE:
        _log.warning(
            '%s: its heights come in levels of %.2g m, so a lower step cannot be told from a '
            'slope. Export it with more bits.',
            path,
            level,
        )
    cells = np.ascontiguousarray(heights, np.float32)
    return unrounded(unrepeated(Terrain(cells, resolution, origin, frame, path.name)), level)


def terrain_of(config: MapConfig) -> Terrain | None:
    """Read the file that the parameters name, if they do."""
    if is_topic(config.elevation):
        raise ReachSafeError(
            f"'elevation' is '{config.elevation}', which names a topic, and only the learner and "
            'the controller listen to one. Give a file, such as a .yaml or a .tif.'
        )
    return load_terrain(config.elevation, config.map_frame) if config.elevation else None
