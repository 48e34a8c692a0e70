"""Heights from images and rasters."""

import math
import socketserver
import sys
import threading

import numpy as np
import pytest
from PIL import Image
from support import terrains

from koopman_reach_safe import ReachSafeError
from koopman_reach_safe.parameters.loading import load_config
from koopman_reach_safe.world.elevation_file import load_terrain, terrain_of

pytestmark = pytest.mark.filterwarnings('ignore:Use `@` matmul:PendingDeprecationWarning')

needs_rasterio = pytest.mark.needs('rasterio')

SURVEYED = 712_345.678, 5_432_109.876
FOOT, US_FOOT = 0.3048, 1200 / 3937
SITE_IN_FEET = 'LOCAL_CS["site",UNIT["foot",0.3048]]'
# Cells of 2 units, whose lower left corner is at (500000, 4000000).
PLACED = 2, 0, 500_000, 0, -2, 4_000_008
RAMP = np.arange(20, dtype=np.float32).reshape(4, 5) / 4 + 10


def write_raster(
    path, heights, transform, crs='EPSG:32632', unit='', alpha=None, mask=None, **profile
):
    import rasterio
    from rasterio.enums import ColorInterp

    shape = {'height': heights.shape[0], 'width': heights.shape[1], 'count': 2 - (alpha is None)}
    placing = {'transform': rasterio.Affine(*transform), 'crs': crs, 'dtype': heights.dtype}
    with rasterio.open(path, 'w', **shape, **placing, **profile) as file:
        if alpha is not None:
            file.colorinterp = ColorInterp.gray, ColorInterp.alpha
            file.write(alpha.astype(heights.dtype), 2)
        file.write(heights, 1)
        if unit:
            file.units = [unit]
        if mask is not None:
            file.write_mask(mask)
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


@needs_rasterio
def test_survey_coordinates_keep_their_precision(tmp_path):
    near, (east, north) = terrains.bank(0.7), SURVEYED
    path = write_raster(tmp_path / 'a.tif', near.cells[::-1] + 2000, (0.1, 0, east, 0, -0.1, north))
    far = load_terrain(path)
    assert far.origin == pytest.approx((east, north - 16, 0), abs=1e-6)
    here, there = (terrains.terrain_world(x).ground.stances(poses_on(x)) for x in (near, far))
    assert np.abs(here.roll - there.roll).max() < 1e-3


@needs_rasterio
def test_no_data_is_unknown_whether_it_is_declared_or_not(tmp_path):
    heights = np.array([[1, -32768, 2], [-9999, 3, 4]], np.int16)
    path = write_raster(tmp_path / 'a.tif', heights, (1, 0, 0, 0, -1, 9), nodata=-32768)
    assert np.argwhere(np.isnan(load_terrain(path).cells)).tolist() == [[0, 0], [1, 1]]


@needs_rasterio
@pytest.mark.parametrize(
    ('crs', 'transform', 'said'),
    [
        ('EPSG:4326', (1e-5, 0, 11.5, 0, -1e-5, -48), 'in degrees.*gdalwarp -t_srs EPSG:32732'),
        ('EPSG:3857', (1, 0, 1.28e6, 0, -1, 6.1e6), 'stretches distances.*EPSG:32632'),
        ('+proj=eqc +R=3396190', (1, 0, 8e6, 0, -1, 3e6), 'stretches distances.*gdalwarp'),
    ],
)
def test_a_file_that_is_not_in_metres_is_told_how_to_reproject(tmp_path, crs, transform, said):
    path = write_raster(tmp_path / 'a.tif', np.ones((4, 4), np.float32), transform, crs)
    with pytest.raises(ReachSafeError, match=said):
        load_terrain(path)


@needs_rasterio
@pytest.mark.parametrize(
    ('dtype', 'opaque'),
    [('float32', 255), ('float64', 1), ('int16', 32767), ('int32', 255), ('uint16', 65535)],
)
def test_alpha_marks_holes_in_any_type(tmp_path, dtype, opaque):
    is_known = RAMP[1, 2] != RAMP
    heights = (RAMP * is_known).astype(dtype)
    path = write_raster(tmp_path / 'a.tif', heights, PLACED, alpha=opaque * is_known)
    assert np.array_equal(np.isnan(load_terrain(path).cells[::-1]), ~is_known)


@needs_rasterio
@pytest.mark.parametrize('is_internal', ['YES', 'NO'])
def test_no_data_a_mask_and_alpha_all_count_at_once(tmp_path, monkeypatch, is_internal):
    monkeypatch.setenv('GDAL_TIFF_INTERNAL_MASK', is_internal)
    marks = {'nodata': RAMP[0, 0], 'mask': RAMP[1, 1] != RAMP, 'alpha': RAMP[2, 2] != RAMP}
    cells = load_terrain(write_raster(tmp_path / 'a.tif', RAMP, PLACED, **marks)).cells[::-1]
    assert np.argwhere(np.isnan(cells)).tolist() == [[0, 0], [1, 1], [2, 2]]


@needs_rasterio
@pytest.mark.parametrize(
    ('name', 'crs', 'unit', 'across', 'up'),
    [
        ('a.tif', SITE_IN_FEET, 'ft', FOOT, FOOT),
        ('a.tif', SITE_IN_FEET, 'm', FOOT, 1),
        ('a.tif', 'EPSG:2229', 'ftUS', US_FOOT, US_FOOT),
        ('a.tif', 'EPSG:2229+6360', '', US_FOOT, US_FOOT),
        ('a.asc', 'EPSG:2229+5703', '', US_FOOT, 1),
        ('a.asc', 'EPSG:32610+6360', '', 1, US_FOOT),
        ('a.bil', 'EPSG:32610+8228', '', 1, FOOT),
        pytest.param('a.tif', 'EPSG:32610+5715', '', 1, -1, id='depths'),
    ],
)
def test_feet_become_metres(tmp_path, name, crs, unit, across, up):
    terrain = load_terrain(write_raster(tmp_path / name, RAMP, PLACED, crs, unit))
    assert terrain.resolution == pytest.approx(2 * across)
    assert terrain.origin == pytest.approx((500_000 * across, 4_000_000 * across, 0), abs=1e-3)
    assert terrain.cells[::-1] == pytest.approx(up * RAMP)


@needs_rasterio
def test_an_undeclared_no_data_value_is_a_hole_in_feet_too(tmp_path):
    heights = np.where(RAMP[0, 0] == RAMP, np.float32(-9999), RAMP)
    path = write_raster(tmp_path / 'a.tif', heights, PLACED, unit='ft')
    assert np.isnan(load_terrain(path).cells).sum() == 1


@needs_rasterio
@pytest.mark.parametrize(
    ('crs', 'unit', 'said'),
    [
        (SITE_IN_FEET, '', 'units of foot, and does not give the unit.*-units ft'),
        ('EPSG:2229', '', 'units of US survey foot, and does not give the unit.*-units ft'),
        ('EPSG:32610+6360', 'm', "in 'm' by its band, and in units of 0.3048 m"),
        ('EPSG:32610', 'fathom', "heights in 'fathom'"),
    ],
)
def test_the_unit_of_heights_is_not_guessed(tmp_path, crs, unit, said):
    with pytest.raises(ReachSafeError, match=said):
        load_terrain(write_raster(tmp_path / 'a.tif', RAMP, PLACED, crs, unit))


@needs_rasterio
def test_heights_in_feet_by_an_old_esri_prj_are_not_read_as_metres(tmp_path):
    path = write_raster(tmp_path / 'a.asc', RAMP, PLACED, None)
    prj = 'Projection UTM\nZone 10\nDatum NAD83\nZunits  {}\nUnits METERS\nParameters\n'
    (tmp_path / 'a.prj').write_text(prj.format('NO'))
    assert load_terrain(path).cells[::-1] == pytest.approx(RAMP)
    (tmp_path / 'a.prj').write_text(prj.format('FEET'))
    with pytest.raises(ReachSafeError, match=r"heights in 'FEET' by a\.prj.*--units ft"):
        load_terrain(path)


@needs_rasterio
@pytest.mark.parametrize(
    ('name', 'driver', 'crs'),
    [
        ('a.asc', 'AAIGrid', 'EPSG:32632'),
        ('a.ASC', 'AAIGrid', None),
        ('a.txt', 'AAIGrid', None),
        ('a.img', 'HFA', 'EPSG:32632'),
        ('a.img', 'ENVI', 'EPSG:32632'),
        ('a.dem', 'EHdr', 'EPSG:32632'),
        ('a.bil', 'EHdr', 'EPSG:32632'),
        ('a.xyz', 'XYZ', None),
        ('a.grd', 'GS7BG', None),
        ('a.sdat', 'SAGA', 'EPSG:32632'),
        ('a.gpkg', 'GPKG', 'EPSG:32632'),
    ],
)
def test_other_rasters_are_read_and_not_taken_for_topics(tmp_path, monkeypatch, name, driver, crs):
    monkeypatch.chdir(tmp_path)
    write_raster(name, RAMP, PLACED, crs, driver=driver)
    terrain = terrain_of(load_config(elevation=name))
    assert (terrain.resolution, *terrain.origin) == pytest.approx((2, 5e5, 4e6, 0), abs=1e-6)
    assert terrain.cells[::-1] == pytest.approx(RAMP)


@needs_rasterio
def test_a_point_that_a_list_leaves_out_is_never_ground(tmp_path):
    points = [f'{x}.5 {y}.5 {x}' for y in range(4) for x in range(4) if (x, y) != (2, 1)]
    (path := tmp_path / 'a.xyz').write_text('\n'.join(points) + '\n')
    with pytest.raises(ReachSafeError, match=r'Add 0\.5 to every height'):
        load_terrain(path)
    path.write_text(path.read_text().replace('\n', '.5\n'))
    assert np.argwhere(np.isnan(load_terrain(path).cells)).tolist() == [[1, 2]]


@needs_rasterio
@pytest.mark.filterwarnings('ignore:.*(geotransform|identity)')
@pytest.mark.parametrize(
    ('name', 'transform', 'said'),
    [
        ('a.png', (1, 0, 0, 0, 1, 0), 'is an image. Give the YAML'),
        ('a.png', PLACED, 'is an image. Give the YAML'),
        ('a.jpg', PLACED, "A picture is named as the 'image'"),
        ('a.img', (1, 0, 0, 0, 1, 0), 'does not say where it lies'),
    ],
)
def test_pictures_and_rasters_with_no_place_are_refused(tmp_path, name, transform, said):
    with pytest.raises(ReachSafeError, match=said):
        load_terrain(write_raster(tmp_path / name, RAMP.astype(np.uint8), transform, None))


@pytest.fixture
def server(monkeypatch):
    """A port on the loopback that notes who calls."""
    for name in ('no_proxy', 'NO_PROXY', 'http_proxy', 'all_proxy', 'ALL_PROXY'):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv('GDAL_HTTP_TIMEOUT', '1')
    with socketserver.TCPServer(('127.0.0.1', 0), lambda *call: calls.append(call)) as listening:
        calls = listening.calls = []
        threading.Thread(target=listening.serve_forever, args=[0.01], daemon=True).start()
        yield listening
        listening.shutdown()


VRT = """<VRTDataset rasterXSize="5" rasterYSize="4"><GeoTransform>0,2,0,8,0,-2</GeoTransform>
<Metadata><MDI key="INTERNAL_MASK_FLAGS_1">2</MDI></Metadata>
<VRTRasterBand dataType="Byte" band="1"><SimpleSource>
<SourceFilename>/vsicurl/{url}/a.tif</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"""
WMTS = '<GDAL_WMTS><GetCapabilitiesUrl>{url}/wmts</GetCapabilitiesUrl></GDAL_WMTS>'


@needs_rasterio
@pytest.mark.parametrize(
    ('name', 'text'),
    [('a.vrt', VRT), ('a.xml', WMTS), ('a.tif', VRT), ('a.tif.msk', VRT)],
    ids=['VRT', 'WMTS', 'misnamed', 'mask'],
)
def test_a_file_that_names_an_address_is_refused_without_a_call(tmp_path, server, name, text):
    write_raster(tmp_path / 'a.tif', RAMP, PLACED)
    (tmp_path / name).write_text(text.format(url=f'http://127.0.0.1:{server.server_address[1]}'))
    with pytest.raises(ReachSafeError, match='save it as a GeoTIFF'):
        load_terrain(tmp_path / name.removesuffix('.msk'))
    assert not server.calls


def test_without_rasterio_a_yaml_is_read_and_a_raster_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, 'rasterio', None)
    load_terrain(terrains.write_elevation(tmp_path / 'bank.yml', terrains.bank(0)))
    (tmp_path / 'a.tif').touch()
    with pytest.raises(ReachSafeError, match=r"extra 'geotiff'.*pip install rasterio"):
        load_terrain(tmp_path / 'a.tif')


@needs_rasterio
def test_a_damaged_geotiff_is_refused(tmp_path):
    path = write_raster(tmp_path / 'a.tif', terrains.bank(0).cells, (1, 0, 0, 0, -1, 9))
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(ReachSafeError, match='is damaged'):
        load_terrain(path)


@needs_rasterio
@pytest.mark.parametrize(
    'name', ['byte', 'float', 'float_nan', 'float_raster_with_nodata', 'rotated']
)
def test_public_geotiffs_have_each_height_where_gdal_puts_it(shared_data, name):
    import rasterio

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


@needs_rasterio
@pytest.mark.parametrize(
    ('name', 'said'), [('world.byte', 'is in degrees.*gdalwarp'), ('rgb-byte-tenth', 'colour')]
)
def test_public_geotiffs_that_hold_no_terrain_are_refused(shared_data, name, said):
    with pytest.raises(ReachSafeError, match=said):
        load_terrain(shared_data / 'geotiff' / f'{name}.tif')
