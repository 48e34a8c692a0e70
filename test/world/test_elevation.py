"""Heights from images and GeoTIFFs."""

import math

import numpy as np
import pytest
import rasterio
from PIL import Image
from support import terrains

from koopman_reach_safe import ReachSafeError
from koopman_reach_safe.world.elevation_file import load_terrain

pytestmark = pytest.mark.filterwarnings('ignore:Use `@` matmul:PendingDeprecationWarning')

SURVEYED = 712_345.678, 5_432_109.876


def write_tiff(path, heights, transform, crs='EPSG:32632', **profile):
    shape = {'height': heights.shape[0], 'width': heights.shape[1], 'count': 1}
    placing = {'transform': rasterio.Affine(*transform), 'crs': crs, 'dtype': heights.dtype}
    with rasterio.open(path, 'w', 'GTiff', **shape, **placing, **profile) as file:
        file.write(heights, 1)
    return path


def poses_on(terrain, count=2000):
    middle = np.add(terrain.origin[:2], 8)
    return np.random.default_rng(0).uniform((*middle - 7, 0), (*middle + 7, 7), (count, 3))


def test_black_and_white_are_the_two_heights_and_the_top_row_is_north(tmp_path):
    Image.fromarray(np.array([[0, 65535], [1, 32768]], np.uint16)).save(tmp_path / 'a.png')
    (path := tmp_path / 'a.yaml').write_text(
        'image: a.png\nresolution: 2\norigin: [10, 20, 0]\nmin_height: -1\nmax_height: 3\n'
    )
    found = load_terrain(path).heights_at(np.array([[11, 23], [13, 23], [13, 21], [9, 21.0]]))
    assert found == pytest.approx([-1, 3, 1, math.nan], abs=1e-3, nan_ok=True)


@pytest.mark.parametrize(
    'respell',
    [
        lambda text: '\ufeff' + text.replace('\n', '\r\n'),
        lambda text: '---\n# Survey\n' + text.replace('0.1\n', '1e-1  # m\n'),
        lambda text: text.replace('0.1\n', '"0.1"\n').replace('bank.png', "'./bank.png'"),
        lambda text: '\n'.join(reversed(text.splitlines())),
    ],
    ids=['Windows', 'comments and an exponent', 'quotes', 'another order'],
)
def test_other_spellings_of_the_yaml_mean_the_same(tmp_path, respell):
    path = terrains.write_elevation(tmp_path / 'bank.yaml', terrains.bank(1.0))
    plain = load_terrain(path)
    path.write_bytes(respell(path.read_text()).encode())
    assert load_terrain(path).same_as(plain)


@pytest.mark.parametrize(
    ('old', 'new', 'said'),
    [
        ('max_height', 'max_hight', 'max_height'),
        ('min_height: -', 'min_height: 9', "'max_height' .* is below 'min_height'"),
        ('resolution: 0.1', 'resolution: -1', 'resolution'),
        ('bank.png', 'none.png', 'none.png'),
        ('bank.png', 'colour.png', 'is in colour'),
    ],
)
def test_a_bad_yaml_is_refused_with_the_cause(tmp_path, old, new, said):
    Image.new('RGB', (8, 8), (200, 30, 30)).save(tmp_path / 'colour.png')
    path = terrains.write_elevation(tmp_path / 'bank.yaml', terrains.bank(1.0))
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ReachSafeError, match=said):
        load_terrain(path)


def test_transparent_pixels_are_holes(tmp_path):
    path = terrains.write_elevation(tmp_path / 'bank.yaml', terrains.bank(0.0), 8)
    image = Image.open(tmp_path / 'bank.png').convert('LA')
    image.paste((0, 0), (10, 0, 20, 5))
    image.save(tmp_path / 'bank.png')
    holes = np.isnan(load_terrain(path).cells)
    assert holes[-5:, 10:20].all()
    assert holes.sum() == 50


@pytest.mark.parametrize('enlarged', [1, 3])
def test_the_levels_of_8_bits_read_as_neither_slopes_nor_steps_but_a_kerb_does(tmp_path, enlarged):
    def heights(at):  # a peak in one corner makes each level 4 cm
        return (
            0.05 * at.real + 0.04 * at.imag + 10 * (abs(at - 8 - 8j) < 0.3) + 0.2 * (at.real < -7.5)
        )

    true = terrains.terrain_from(heights)
    cells = true.cells.repeat(enlarged, 0).repeat(enlarged, 1)
    drawn = type(true)(cells, 0.1 / enlarged, true.origin)
    terrain = load_terrain(terrains.write_elevation(tmp_path / 'a.yaml', drawn, 8))
    poses = poses_on(true) * (0.9, 0.9, 1)
    read, real = (terrains.terrain_world(each).ground.stances(poses) for each in (terrain, true))
    assert np.abs(read.roll - real.roll).max() < math.radians(1)
    assert np.abs(read.pitch - real.pitch).max() < math.radians(1)
    assert terrain.steps[10:-10, 10:-10].max() < 0.02
    assert terrain.steps[10:-10, :10].max(axis=1).min() > 0.12


def test_survey_coordinates_keep_their_precision(tmp_path):
    near, (east, north) = terrains.bank(0.7), SURVEYED
    path = write_tiff(tmp_path / 'a.tif', near.cells[::-1] + 2000, (0.1, 0, east, 0, -0.1, north))
    far = load_terrain(path)
    assert far.origin == pytest.approx((east, north - 16, 0), abs=1e-6)
    here, there = (terrains.terrain_world(x).ground.stances(poses_on(x)) for x in (near, far))
    assert np.abs(here.roll - there.roll).max() < 1e-3


def test_no_data_is_unknown_whether_it_is_declared_or_not(tmp_path):
    heights = np.array([[1, -32768, 2], [-9999, 3, 4]], np.int16)
    path = write_tiff(tmp_path / 'a.tif', heights, (1, 0, 0, 0, -1, 9), nodata=-32768)
    assert np.argwhere(np.isnan(load_terrain(path).cells)).tolist() == [[0, 0], [1, 1]]


@pytest.mark.parametrize(
    ('crs', 'transform', 'said'),
    [
        ('EPSG:4326', (1e-5, 0, 11.5, 0, -1e-5, -48), 'in degrees.*gdalwarp -t_srs EPSG:32732'),
        ('EPSG:3857', (1, 0, 1.28e6, 0, -1, 6.1e6), 'stretches distances.*EPSG:32632'),
        ('+proj=eqc +R=3396190', (1, 0, 8e6, 0, -1, 3e6), 'stretches distances.*gdalwarp'),
        ('EPSG:2229', (1, 0, 6.4e6, 0, -1, 1.8e6), 'units of US survey foot'),
    ],
)
def test_a_file_that_is_not_in_metres_is_told_how_to_reproject(tmp_path, crs, transform, said):
    path = write_tiff(tmp_path / 'a.tif', np.ones((4, 4), np.float32), transform, crs)
    with pytest.raises(ReachSafeError, match=said):
        load_terrain(path)


def test_a_damaged_geotiff_is_refused(tmp_path):
    path = write_tiff(tmp_path / 'a.tif', terrains.bank(0).cells, (1, 0, 0, 0, -1, 9))
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(ReachSafeError, match='is damaged'):
        load_terrain(path)


@pytest.mark.parametrize(
    'name', ['byte', 'float', 'float_nan', 'float_raster_with_nodata', 'rotated']
)
def test_public_geotiffs_have_each_height_where_gdal_puts_it(shared_data, name):
    path = shared_data / 'geotiff' / f'{name}.tif'
    terrain = load_terrain(path)
    with rasterio.open(path) as file:
        band = file.read(1, masked=True)
        places = np.column_stack(file.xy(*np.indices(band.shape).reshape(2, -1)))
    rows, columns, is_inside = terrain.locate(places)
    expected = band.astype(float).filled(np.nan).ravel()
    assert is_inside.all()
    assert terrain.cells[rows, columns] == pytest.approx(
        expected, abs=0.51 if band.dtype.kind == 'u' else 1e-6, nan_ok=True
    )


@pytest.mark.parametrize(
    ('name', 'said'), [('world.byte', 'is in degrees.*gdalwarp'), ('rgb-byte-tenth', 'colour')]
)
def test_public_geotiffs_that_hold_no_terrain_are_refused(shared_data, name, said):
    with pytest.raises(ReachSafeError, match=said):
        load_terrain(shared_data / 'geotiff' / f'{name}.tif')
