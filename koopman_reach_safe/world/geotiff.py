"""The heights of a GeoTIFF, on square cells in metres. rasterio reads the file."""

import math
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from koopman_reach_safe.notices.errors import ReachSafeError
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.world.occupancy import check_map_size

_FEET = {'ft': 0.3048, 'foot': 0.3048, 'feet': 0.3048, 'us survey foot': 1200 / 3937}
_METRES = ('', 'm', 'metre', 'metres', 'meter', 'meters')
# In m. Many files mark holes with -9999 or less, and do not say so.
_DEEPEST = -9000.0
# With no reference system to say so, cells smaller than this are in degrees.
_LEAST_CELL = 2e-3
# A share of a cell, by which the far corner of square cells may be off.
_SQUARE = 0.01
# Projections of the whole world, as a reference system's text names them.
_STRETCHING = r'PROJECTION\["(Mercator|Popular_Visualisation|Equirectangular|Equidistant_Cyl)'


def is_tiff(path: Path) -> bool:
    """Tell by its name whether a file is meant to be one."""
    return path.suffix.lower() in {'.tif', '.tiff', '.geotiff'}


def _reprojection(data: Any, path: Path) -> str:
    from rasterio.warp import transform

    x, y = (data.bounds[0] + data.bounds[2]) / 2, (data.bounds[1] + data.bounds[3]) / 2
    try:
        [east], [north] = transform(data.crs, 'EPSG:4326', [x], [y]) if data.crs else ([x], [y])
    except Exception:  # noqa: BLE001 (as for another planet; PROJ's errors have no public class)
        return 'Reproject it to a local projection in metres, with gdalwarp'
    zone = (32600 if north >= 0 else 32700) + int((east + 180) % 360 // 6) + 1
    source = '' if data.crs else '-s_srs EPSG:4326 '
    return (
        f'Reproject it to its UTM zone: gdalwarp {source}-t_srs EPSG:{zone} -r bilinear '
        f'-ot Float32 -dstnodata nan {path.name} utm.tif'
    )


def _check(data: Any, path: Path) -> None:
    """Refuse what holds no heights, or lies on no plane in metres."""
    bands = [kind.name for kind in data.colorinterp if kind.name != 'alpha']
    if bands not in (['gray'], ['undefined']) or 'complex' in data.dtypes[0]:
        raise ReachSafeError(
            f'{path} is a colour picture, or has several bands ({", ".join(bands)}), and heights '
            'are one band. Export the elevation model, or pick its band: gdal_translate -b 1.'
        )
    if data.transform.is_identity or not data.transform.determinant:
        raise ReachSafeError(
            f"{path} does not say where it lies. Name it as the 'image' of a YAML file, or place "
            'it with gdal_translate -a_ullr.'
        )
    crs = data.crs
    if crs.is_geographic if crs else min(data.res) < _LEAST_CELL:
        raise ReachSafeError(f'{path} is in degrees, not metres. {_reprojection(data, path)}')
    if crs and crs.is_projected and crs.linear_units_factor[1] != 1:
        raise ReachSafeError(
            f'{path} is in units of {crs.linear_units}, not metres. {_reprojection(data, path)}, '
            'and convert its heights too if they are in feet.'
        )
    if crs and re.search(_STRETCHING, crs.to_wkt()):
        raise ReachSafeError(
            f'{path} is in a world projection, which stretches distances and so flattens slopes. '
            f'{_reprojection(data, path)}'
        )


def _metres_per_unit(data: Any, path: Path) -> float:
    unit = (data.units[0] or '').strip().lower()
    if unit not in (*_METRES, *_FEET):
        raise ReachSafeError(f"{path} has heights in '{unit}'. Convert them to metres.")
    return _FEET.get(unit, 1.0)


def _squared(heights: Floats, affine: Any, path: Path) -> tuple[Floats, float, tuple[float, ...]]:
    """Return cells with y to the left of x, resampled only if they are not square."""
    across, up = complex(affine.a, affine.d), complex(affine.b, affine.e)
    corner, (rows, columns) = complex(affine.c, affine.f), heights.shape
    if (up / across).imag < 0:  # as in most files, the first row is the top one
        heights, corner, up = heights[::-1], corner + rows * up, -up
    direction = across / abs(across)
    side, up = min(abs(across), abs(up)), up / direction
    if abs(up - 1j * abs(across)) * max(rows, columns) > _SQUARE * side:
        from scipy import ndimage  # slow to load

        left, right = min(rows * up.real, 0.0), columns * abs(across) + max(rows * up.real, 0.0)
        width, height = round((right - left) / side), round(rows * up.imag / side)
        check_map_size(width, height, side, str(path))
        y, x = (np.indices((height, width)) + 0.5) * side
        row = y / up.imag
        column = (x + left - row * up.real) / abs(across)
        # A border that goes on at the slope of the edge, so that the last half cell is not level.
        padded = np.pad(heights, 1, 'reflect', reflect_type='odd')
        heights = ndimage.map_coordinates(padded, [row + 0.5, column + 0.5], order=1)
        heights[(column < 0) | (column > columns)] = np.nan
        corner += left * direction
    return heights, side, (corner.real, corner.imag, math.atan2(direction.imag, direction.real))


def read_geotiff(path: Path) -> tuple[Floats, float, tuple[float, ...], float]:
    """Return the heights, their resolution and origin, and the height of one level or 0."""
    try:
        import rasterio
    except ImportError as error:
        raise ReachSafeError(
            f'A GeoTIFF is read by rasterio, which does not load ({error}). Install it, as in: '
            'pip install rasterio.'
        ) from None
    if not path.is_file():  # nor may GDAL take the name for an address
        raise ReachSafeError(f'Cannot read {path}: there is no such file. Check the path.')
    try:
        with warnings.catch_warnings():
            warnings.simplefilter('ignore', rasterio.errors.NotGeoreferencedWarning)
            data = rasterio.open(path.absolute(), driver='GTiff')
        with data:
            _check(data, path)
            check_map_size(data.width, data.height, min(data.res), str(path))
            unit, band = _metres_per_unit(data, path), data.read(1, masked=True)
            scale, offset, affine = unit * data.scales[0], unit * data.offsets[0], data.transform
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError, OSError) as error:
        raise ReachSafeError(
            f'{path} is damaged, or no GeoTIFF ({error}). Copy or export it again.'
        ) from None
    heights = offset + scale * band.astype(float).filled(np.nan)
    heights[~((heights > _DEEPEST) & (heights < -_DEEPEST))] = np.nan
    return *_squared(heights, affine, path), abs(scale) if band.dtype.kind in 'iu' else 0.0
