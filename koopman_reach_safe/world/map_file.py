"""Map files, read as Nav2's map server reads them."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from koopman_reach_safe.errors.base import ReachSafeError, suggestion
from koopman_reach_safe.errors.limits import MAX_MAP_CELLS
from koopman_reach_safe.files.yaml_text import read_yaml, to_flag, to_number
from koopman_reach_safe.numerics.arrays import Bools, Ints
from koopman_reach_safe.parameters.config import MapConfig
from koopman_reach_safe.world.occupancy import LETHAL, UNKNOWN, OccupancyMap, check_map_size
from koopman_reach_safe.world.speed_mask import SpeedMask

_log = logging.getLogger(__name__)

_REQUIRED = ('image', 'resolution', 'origin', 'occupied_thresh', 'free_thresh')
_MODES = ('trinary', 'scale', 'raw')
_UNKNOWN_GREY = 205


def check_keys(
    content: dict[str, Any], path: Path, required: tuple[str, ...], optional: tuple[str, ...] = ()
) -> None:
    """Refuse a map's YAML file that lacks a key, and warn of those that mean nothing."""
    keys = {*required, *optional}
    for key in content:
        if key in keys:
            continue
        # Other tools add keys of their own. One that is like a missing key is a slip, though.
        if hint := suggestion(key.lower(), keys - set(content)):
            raise ReachSafeError(f"{path}: unknown key '{key}'.{hint}")
        _log.warning("%s: the key '%s' means nothing here, and is ignored.", path, key)
    for key in required:
        if not content.get(key):
            raise ReachSafeError(f"{path} has no '{key}'. A map needs {', '.join(required)}.")


@contextmanager
def opened_image(path: Path, resolution: float) -> Iterator[Image.Image]:
    """Open a map's image once its size is known to be within the limit."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter('ignore', Image.DecompressionBombWarning)
            image = Image.open(path)
        with image:
            check_map_size(*image.size, resolution, str(path))
            yield image
    except Image.DecompressionBombError:
        raise ReachSafeError(
            f'{path} is far past the limit of {MAX_MAP_CELLS:,} cells. Crop it, or shrink it to '
            "5000 × 5000 and raise the map's resolution to match."
        ) from None
    except (OSError, SyntaxError, ValueError) as error:
        raise ReachSafeError(
            f'Cannot read the map image {path}: {getattr(error, "strerror", None) or error}. '
            "Check 'image' in the map's YAML file; PGM, PNG and BMP are read."
        ) from None


def _read_image(path: Path, resolution: float) -> tuple[Ints, Bools | None]:
    """Return the grey of each pixel, and where the image is transparent."""
    with opened_image(path, resolution) as image:
        if image.mode.startswith('I'):
            return (np.asarray(image) >> 8).astype(np.uint8), None
        if 'A' in image.getbands() or 'transparency' in image.info:
            shades = np.asarray(image.convert('RGBA').convert('LA'))
            return shades[..., 0], shades[..., 1] < 255
        return np.asarray(image.convert('L')), None


def placing_of(content: dict[str, Any], path: Path) -> tuple[Path, float, tuple[float, ...]]:
    """Return the image, the resolution and the origin that a map's YAML file names."""
    resolution = to_number(content['resolution'], f"{path}: 'resolution'")
    if not isinstance(content['origin'], list) or len(content['origin']) != 3:
        raise ReachSafeError(
            f"{path}: 'origin' must be [x, y, yaw], with decimal points, not {content['origin']}."
        )
    origin = tuple(to_number(value, f"{path}: 'origin'") for value in content['origin'])
    return path.parent / Path(str(content['image'])).expanduser(), resolution, origin


def _values_of_greys(content: dict[str, Any], path: Path) -> Ints:
    """Return the cell value for each of the 256 greys."""
    mode = str(content.get('mode') or 'trinary').strip().lower()
    if mode not in _MODES:
        raise ReachSafeError(f"{path}: 'mode' must be one of {', '.join(_MODES)}, not '{mode}'.")
    greys = np.arange(256)
    if mode == 'raw':
        return np.where(greys <= LETHAL, greys, UNKNOWN).astype(np.int8)
    free, occupied = (
        to_number(content[key], f"{path}: '{key}'") for key in ('free_thresh', 'occupied_thresh')
    )
    if not 0 <= free < occupied <= 1:
        raise ReachSafeError(
            f"{path}: 'free_thresh' is {free:g} and 'occupied_thresh' is {occupied:g}. "
            'They must rise in that order between 0 and 1, such as 0.196 and 0.65.'
        )
    negate = to_flag(content.get('negate', False), f"{path}: 'negate'")
    occupancy = greys / 255 if negate else 1 - greys / 255
    between = np.rint(100 * (occupancy - free) / (occupied - free)) if mode == 'scale' else UNKNOWN
    values = np.where(occupancy <= free, 0, np.where(occupancy >= occupied, LETHAL, between))
    return values.astype(np.int8)


def read_description(path: Path) -> dict[str, Any]:
    """Read a map's YAML file."""
    if path.suffix.lower() in {'.pgm', '.png', '.bmp'}:
        raise ReachSafeError(f'{path} is an image. Give the YAML file that describes the map.')
    return read_yaml(path)


def load_map(source: str | Path, frame: str = 'map') -> OccupancyMap:
    """Read a map's YAML file and the image that it names."""
    path = Path(source).expanduser()
    content = read_description(path)
    check_keys(content, path, _REQUIRED, ('negate', 'mode'))
    image, resolution, origin = placing_of(content, path)
    values = _values_of_greys(content, path)
    greys, transparent = _read_image(image, resolution)
    cells = values[greys]
    if transparent is not None and str(content.get('mode')).lower() != 'raw':
        cells[transparent] = UNKNOWN
    if values[_UNKNOWN_GREY] == values[255] == 0 and (greys == _UNKNOWN_GREY).any():
        _log.warning(
            '%s: with free_thresh %s, the grey of unknown cells (205) loads as free. '
            'Set free_thresh to 0.196 to keep the robot out of them.',
            path,
            content['free_thresh'],
        )
    return OccupancyMap(np.ascontiguousarray(cells[::-1]), resolution, origin, frame, path.name)


def load_speed_mask(config: MapConfig, frame: str) -> SpeedMask | None:
    """Read the slow zones, if the parameters name some. A file that slows nothing is refused."""
    if not config.speed_mask:
        return None
    mask = SpeedMask.of(load_map(config.speed_mask, frame), config.speed_mask_scale)
    if np.isinf(mask.limits).all():
        raise ReachSafeError(
            f"{config.speed_mask} sets no speed limit anywhere. Paint its zones grey, with 'mode: "
            "scale': as in Nav2, both white and black mean no limit. Or set 'speed_mask_scale'."
        )
    return mask


def load_maps(config: MapConfig) -> tuple[OccupancyMap | None, OccupancyMap | None]:
    """Read the map and the keep-out mask, where the parameters name them."""
    return (
        load_map(config.map, config.map_frame) if config.map else None,
        load_map(config.keepout_mask, config.map_frame) if config.keepout_mask else None,
    )
