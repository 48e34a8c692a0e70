"""The heights of a GeoTIFF or another raster, on square cells in metres. rasterio reads it."""

import logging
import math
import re
import shlex
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.world.occupancy import check_map_size

_log = logging.getLogger(__name__)

# GDAL's formats that hold their own heights. Others, as VRT and WMS, may name an address, and the
# greys of a picture have no scale.
_DRIVERS = (
    *('GTiff', 'HFA', 'AAIGrid', 'AIG', 'GRASSASCIIGrid', 'USGSDEM', 'DTED', 'SRTMHGT', 'XYZ'),
    *('EHdr', 'ENVI', 'GSAG', 'GSBG', 'GS7BG', 'SAGA', 'RST', 'BT', 'HF2', 'netCDF', 'GPKG'),
)
# GDAL opens a .msk or .ovr beside the file in any format. curl refuses this proxy's scheme.
_OFFLINE = dict.fromkeys(('GDAL_HTTP_PROXY', 'GDAL_HTTPS_PROXY'), 'offline://offline')
# In m. GDAL gives a band's unit as free text.
_HEIGHT_UNITS = {
    **dict.fromkeys(('m', 'metre', 'metres', 'meter', 'meters'), 1.0),
    **dict.fromkeys(('ft', 'foot', 'feet', 'international foot'), 0.3048),
    **dict.fromkeys(('us survey foot', 'us-ft', 'ftus', 'foot_us'), 1200 / 3937),
}
# Heights that are not in metres, by the older kind of Esri .prj. GDAL ignores this line.
_ESRI_Z_UNITS = rb'(?im)^Zunits\s+(?!NO|METER)(\S+)'
# A share, within which the two kinds of foot are the same unit.
_SAME_UNIT = 1e-5
# In m, or in the file's unit. Many files mark holes with -9999 or less, and do not say so.
_DEEPEST = -9000.0
# GDAL's mark for a point that a list leaves out.
_XYZ_NO_DATA = -32768
# With no reference system to say so, cells smaller than this are in degrees.
_LEAST_CELL = 2e-3
# A share of a cell, by which the far corner of square cells may be off.
_SQUARE = 0.01
# Projections of the whole world, as a reference system's text names them.
_STRETCHING = r'PROJECTION\["(Mercator|Popular_Visualisation|Equirectangular|Equidistant_Cyl)'


def _reprojection(data: Any, path: Path) -> str:
    from rasterio.warp import transform

    x, y = (data.bounds[0] + data.bounds[2]) / 2, (data.bounds[1] + data.bounds[3]) / 2
    try:
        [east], [north] = transform(data.crs, 'EPSG:4326', [x], [y]) if data.crs else ([x], [y])
    except Exception:  # noqa: BLE001 (as for another planet; PROJ's errors have no public class)
        return 'Reproject it to a local projection in metres, with gdalwarp'
    zone = (32600 if north >= 0 else 32700) + int((east + 180) % 360 // 6) + 1
    source = '' if data.crs else '-s_srs EPSG:4326 '
    if data.count > 1:  # gdalwarp would take an alpha of 255 in 16 bits for all but transparent
        source += '-wo SRC_ALPHA_MAX=1 '
    return (
        f'Reproject it to its UTM zone: gdalwarp {source}-t_srs EPSG:{zone} -r bilinear '
        f'-ot Float32 -dstnodata nan {shlex.quote(path.name)} utm.tif'
    )


def _height_band(data: Any, path: Path) -> int:
    """Return the index, from 0, of the one band that is not alpha."""
    kinds = [kind.name for kind in data.colorinterp]
    bands = [kind for kind in kinds if kind != 'alpha']
    if not bands:
        raise ReachSafeError(
            f'{path} has no band of its own, as it holds several rasters or none. List them with '
            'gdalinfo, and save the heights as a GeoTIFF with gdal_translate.'
        )
    if bands not in (['gray'], ['undefined']) or 'complex' in data.dtypes[0]:
        raise ReachSafeError(
            f'{path} is a colour picture, or has several bands ({", ".join(bands)}), and heights '
            'are one band. Export the elevation model, or pick its band: gdal_translate -b 1.'
        )
    return kinds.index(bands[0])


def _metres_per_coordinate(data: Any, path: Path) -> float:
    """Return the unit of x and y, or refuse a raster that lies on no true plane."""
    # GDAL's sign for no georeference is a real one in a list of points.
    if (data.transform.is_identity and data.driver != 'XYZ') or not data.transform.determinant:
        raise ReachSafeError(
            f"{path} does not say where it lies. Name it as the 'image' of a YAML file, or place "
            'it with gdal_translate -a_ullr.'
        )
    crs = data.crs
    if crs.is_geographic if crs else min(data.res) < _LEAST_CELL:
        raise ReachSafeError(f'{path} is in degrees, not metres. {_reprojection(data, path)}')
    if crs and re.search(_STRETCHING, crs.to_wkt()):
        raise ReachSafeError(
            f'{path} is in a world projection, which stretches distances and so flattens slopes. '
            f'{_reprojection(data, path)}'
        )
    return float(crs.units_factor[1]) if crs else 1.0


def _vertical_axis(crs: dict[str, Any]) -> dict[str, Any]:
    """Return that of a CRS in PROJJSON, or nothing."""
    if 'source_crs' in crs:
        return _vertical_axis(crs['source_crs'])
    if 'components' in crs:
        return _vertical_axis(crs['components'][-1])
    axes = crs.get('coordinate_system', {}).get('axis', [])
    return next((axis for axis in axes if axis['direction'] in ('up', 'down')), {})


def _metres_per_height(data: Any, band: int, path: Path) -> float:
    """Return the unit that the band or the reference system gives. That of depths is negative."""
    name = (data.units[band] or '').strip().lower().replace('unspecified', '')  # Idrisi's
    remedy = (
        f'Copy it by gdal_translate {shlex.quote(path.name)} heights.tif, then name the unit by '
        f'rio edit-info --bidx {band + 1} --units ft heights.tif, or --units m.'
    )
    for file in map(Path, data.files):
        is_prj = file.suffix.lower() == '.prj' or file.name.lower() == 'prj.adf'
        if is_prj and (found := re.search(_ESRI_Z_UNITS, file.read_bytes())):
            raise ReachSafeError(
                f"{path} has heights in '{found[1].decode('latin-1')}' by {file.name}, which GDAL "
                f'does not heed. {remedy}'
            )
    if name and name not in _HEIGHT_UNITS:
        raise ReachSafeError(
            f"{path} has heights in '{name}'. Convert them to metres or feet. {remedy}"
        )
    if axis := _vertical_axis(data.crs.to_dict(projjson=True) if data.crs else {}):
        unit = 1.0 if axis['unit'] == 'metre' else float(axis['unit']['conversion_factor'])
        if name and not math.isclose(_HEIGHT_UNITS[name], unit, rel_tol=_SAME_UNIT):
            raise ReachSafeError(
                f"{path} has heights in '{name}' by its band, and in units of {unit:.4g} m by its "
                'reference system. Correct the wrong one, with rio edit-info --units or --crs.'
            )
        return unit if axis['direction'] == 'up' else -unit
    # Surveys in feet come with heights in either unit, and a wrong guess would flatten slopes.
    if not name and data.crs and not data.crs.is_geographic and data.crs.units_factor[1] != 1:
        raise ReachSafeError(
            f'{path} is in units of {data.crs.units_factor[0]}, and does not give the unit of its '
            f'heights. {remedy}'
        )
    return _HEIGHT_UNITS.get(name, 1.0)


def _values(data: Any, band: int, path: Path) -> Floats:
    """Return a band, with NaN in its holes."""
    masked = data.read(band + 1, masked=True)
    values: Floats = masked.astype(float).filled(np.nan)
    # GDAL's mask heeds only one kind of mark, and alpha only if that has 8 or 16 unsigned bits.
    if (nodata := data.nodatavals[band]) is not None:
        values[masked.data == nodata] = np.nan
    elif data.driver == 'XYZ' and not values.all():
        # With no value left to mark gaps with, GDAL fills them with 0.
        has_no_mark = masked.dtype == np.uint8 or values.min() <= _XYZ_NO_DATA
        if has_no_mark:
            raise ReachSafeError(
                f'{path} has heights of 0 that cannot be told from points that it leaves out. '
                'Add 0.5 to every height, as only differences count.'
            )
    for alpha in set(data.indexes) - {band + 1}:
        values[~(data.read(alpha) > 0)] = np.nan
    return values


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


def read_raster(path: Path) -> tuple[Floats, float, tuple[float, ...], float]:
    """Return the heights, their resolution and origin, and the height of one level or 0."""
    if not path.is_file():  # nor may GDAL take the name for an address
        raise ReachSafeError(f'Cannot read {path}: there is no such file. Check the path.')
    try:
        import rasterio
    except ImportError as error:
        raise ReachSafeError(
            f'{path} is read by rasterio, which does not load ({error}). Install this package '
            "with the extra 'geotiff', or run: pip install rasterio"
        ) from None
    try:
        with warnings.catch_warnings(), rasterio.Env(**_OFFLINE):
            warnings.simplefilter('ignore', rasterio.errors.NotGeoreferencedWarning)
            warnings.simplefilter('ignore', rasterio.errors.NodataShadowWarning)
            # rasterio.open takes only one driver, or all.
            with rasterio.DatasetReader(path.absolute(), driver=list(_DRIVERS)) as data:
                band = _height_band(data, path)
                # First, as reprojecting could drop what shows that the heights are in feet.
                unit = _metres_per_height(data, band, path)
                across = _metres_per_coordinate(data, path)
                check_map_size(data.width, data.height, across * min(data.res), str(path))
                scale, offset = unit * data.scales[band], unit * data.offsets[band]
                heights = offset + scale * _values(data, band, path)
                affine = [across * term for term in data.transform[:6]]
                level = abs(scale) if np.dtype(data.dtypes[band]).kind in 'iu' else 0.0
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError, OSError) as error:
        raise ReachSafeError(
            f'{path} is damaged, or no grid of heights in a format that is read ({error}). Copy '
            'it again, or save it as a GeoTIFF: with gdal_translate, or gdal_grid for scattered '
            "points. A picture is named as the 'image' of a file that ends in .yaml."
        ) from None
    if across != 1:
        _log.info('%s: x and y are multiplied by %.9g, so give goals in metres.', path, across)
    heights[~((heights / unit > _DEEPEST) & (np.abs(heights) < -_DEEPEST))] = np.nan
    return *_squared(heights, rasterio.Affine(*affine), path), level
