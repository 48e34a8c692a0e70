import math
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from support.problems import room, with_box

from koopman_reach_safe import ReachSafeError
from koopman_reach_safe.parameters.config import Config
from koopman_reach_safe.world.map_file import load_map
from koopman_reach_safe.world.occupancy import OccupancyMap
from koopman_reach_safe.world.world import World

YAML = 'image: {}\nresolution: 0.05\norigin: [1.0, 2.0, 0.0]\n'
YAML += 'occupied_thresh: 0.65\nfree_thresh: 0.196\n'
GREYS = np.array([[0, 50, 100, 150, 205, 255]], np.uint8)


def load(tmp_path, pixels=GREYS, extra='', image='my map.png', edit=str, encoding='utf-8'):
    Image.fromarray(pixels).save(tmp_path / image)
    (tmp_path / 'map.yaml').write_bytes(edit(YAML.format(image) + extra).encode(encoding))
    return load_map(tmp_path / 'map.yaml')


@pytest.mark.parametrize('image', ['a.png', 'a.pgm', 'a.bmp'])
@pytest.mark.parametrize(
    ('extra', 'cells'),
    [
        ('', [100, 100, -1, -1, -1, 0]),
        ('negate: 1', [0, -1, -1, -1, 100, 100]),
        ('mode: scale', [100, 100, 91, 48, 0, 0]),
        ('mode: raw', [0, 50, 100, -1, -1, -1]),
    ],
)
def test_the_modes(tmp_path, image, extra, cells):
    assert load(tmp_path, extra=extra, image=image).cells.tolist() == [cells]


def test_colour_alpha_and_the_order_of_rows(tmp_path):
    pixels = np.array([[[255, 255, 255, 255]], [[120, 0, 0, 255]], [[255, 255, 255, 0]]], np.uint8)
    assert load(tmp_path, pixels, 'mode: scale').cells.ravel().tolist() == [-1, 100, 0]


@pytest.mark.parametrize('encoding', ['utf-8-sig', 'utf-16'])
def test_a_maps_yaml_may_be_written_any_way(tmp_path, monkeypatch, encoding):
    monkeypatch.setenv('HOME', str(tmp_path))

    def edit(text):
        for clean, other in (
            ('\n', '\r\n'),
            ('0.05', '5e-2'),
            ('1.0', '1'),
            ('my map', '~/my map'),
        ):
            text = text.replace(clean, other)
        return text

    assert load(tmp_path, edit=edit, encoding=encoding).same_as(load(tmp_path))


@pytest.mark.parametrize(
    ('clean', 'wrong', 'said'),
    [
        ('0.05', '0,05', "'resolution': '0,05' has a decimal comma"),
        ('resolution', 'resoluton', "'resoluton'. Did you mean 'resolution'"),
        ('my map', 'absent', 'Cannot read the map image'),
        ('0.196', '0.9', 'must rise'),
        (', 0.0]', ']', r'\[x, y, yaw\]'),
        ('0.05', '0', 'resolution above 0'),
    ],
)
def test_a_mistake_in_a_maps_yaml_is_named(tmp_path, clean, wrong, said):
    with pytest.raises(ReachSafeError, match=said):
        load(tmp_path, edit=lambda text: text.replace(clean, wrong))


@pytest.mark.parametrize('side', [9000, 90_000])
def test_a_huge_map_is_refused_from_its_header(tmp_path, side):
    (tmp_path / 'huge.pgm').write_bytes(b'P5 %d %d 255 ' % (side, side))
    (tmp_path / 'map.yaml').write_text(YAML.format('huge.pgm'))
    with pytest.raises(ReachSafeError, match=r'limit.* 25,000,000.*shrink it'):
        load_map(tmp_path / 'map.yaml')


def test_clearance_is_the_distance_to_the_nearest_occupied_square():
    random = np.random.default_rng(0)
    cells = (random.random((40, 50)) < 0.01).astype(np.int8) * 100
    occupancy = OccupancyMap(cells, 0.1, (3.0, -1.0, 0.7))
    world, places = World(Config(robot_radius=0.1), 3, occupancy), random.uniform(1, 39, (500, 2))
    squares = np.argwhere(np.pad(cells, 1, constant_values=100))[:, ::-1] - 0.5
    gaps = np.maximum(np.abs(places[:, None] - squares) - 0.5, 0)
    expected = np.minimum(0.1 * np.linalg.norm(gaps, axis=2).min(axis=1) - 0.1, 1.0)
    points = occupancy.to_frame(places)
    error = (world.clearance(points) - expected)[expected > 0]
    assert -0.03 < error.min() < error.max() < 0.004
    assert [world.clearance_of(p) for p in points.tolist()] == pytest.approx(
        world.clearance(points), abs=1e-6
    )


def test_a_patched_world_equals_a_new_one():
    changed, points = (
        with_box(room(), 1, 1, 1.2, 1.2),
        np.random.default_rng(0).uniform(0, 4, (999, 2)),
    )
    patched = World(Config(), 3, changed, earlier=World(Config(), 3, room()))
    np.testing.assert_array_equal(
        patched.clearance(points), World(Config(), 3, changed).clearance(points)
    )


@pytest.mark.parametrize(
    ('value', 'unknown_cells', 'clearance'),
    [
        (100, 'unsafe', 0.1),
        (99, 'unsafe', 0.3),
        (98, 'unsafe', 0.8),
        (-1, 'unsafe', 0.1),
        (-1, 'free', 0.8),
    ],
)
def test_costmap_values_are_not_inflated_twice(value, unknown_cells, clearance):
    config = Config(robot_radius=0.2, unknown_cells=unknown_cells)
    world = World(config, 3, with_box(room(), 1.3, 0.5, 1.5, 1.5, value))
    assert world.clearance_of([1.0, 1.0]) == pytest.approx(clearance, abs=1e-6)


@pytest.mark.parametrize('resolution', [0.01, 0.5])
def test_a_keepout_mask_may_have_its_own_grid(resolution):
    side = round(0.5 / resolution)
    mask = OccupancyMap(np.full((side, side), 100, np.int8), resolution, (1.5, 0.5, 0.0))
    world = World(Config(robot_radius=0.0), 3, room(), mask)
    assert world.clearance(np.array([[1.2, 0.75], [1.75, 0.75]])) == pytest.approx(
        [0.3, 0], abs=1e-6
    )
    with pytest.raises(ReachSafeError, match='needs a map'):
        World(Config(), 3, None, mask)


def test_balls_and_boxes():
    config = replace(Config(robot_radius=0.1), unsafe_balls=(0, 0, 1), unsafe_boxes=(3, 3, 4, 4))
    world, points = World(config, 3), [[1.5, 0.0], [2.7, 2.6], [3.5, 3.5]]
    assert world.clearance(np.array(points)) == pytest.approx([0.4, 0.4, -0.1])
    assert [world.clearance_of(point) for point in points] == pytest.approx([0.4, 0.4, -0.1])


@pytest.mark.parametrize(
    ('name', 'shape', 'resolution'),
    [
        ('depot/depot', (307, 604), 0.05),
        ('tb3_sandbox/tb3_sandbox', (384, 384), 0.05),
        ('warehouse/warehouse', (1674, 1006), 0.03),
        ('willow/willow-2010-02-18-0.10', (608, 566), 0.1),
        ('speed_mask/speed_mask', (384, 384), 0.05),
        ('testmap_yaw/testmap', (10, 10), 0.1),
    ],
)
def test_the_public_maps(shared_data, caplog, name, shape, resolution):
    occupancy = load_map(shared_data / 'maps' / f'{name}.yaml')
    assert (occupancy.cells.shape, occupancy.resolution) == (shape, resolution)
    assert ('loads as free' in caplog.text) == ('depot' in name)
    if 'sandbox' in name:
        assert (occupancy.cells == -1).mean() == pytest.approx(0.94, abs=0.005)
    if 'speed' in name:
        assert ((occupancy.cells > 0) & (occupancy.cells < 100)).any()
    if 'yaw' in name:
        step = np.diff(occupancy.to_frame(np.array([[0.0, 0.0], [10.0, 0.0]])), axis=0)[0]
        assert step == pytest.approx([math.cos(1), math.sin(1)])


def test_the_public_image_forms_and_masks(shared_data, tmp_path):
    source, maps = shared_data / 'maps' / 'testmap_yaw', []
    for suffix in ('png', 'bmp', 'pgm'):
        (tmp_path / 'map.yaml').write_text(YAML.format(source / f'testmap.{suffix}'))
        maps.append(load_map(tmp_path / 'map.yaml'))
    assert maps[0].same_as(maps[1])
    assert maps[0].same_as(maps[2])
    for site in ('depot', 'warehouse'):
        plain, mask, speed = (
            load_map(shared_data / 'maps' / site / f'{site}{end}.yaml')
            for end in ('', '_keepout', '_speed')
        )
        assert (plain.with_keepout(mask).cells == 100).sum() > (plain.cells == 100).sum()
        assert ((speed.cells > 0) & (speed.cells < 100)).any()
