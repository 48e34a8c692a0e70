"""What a file holds of a ground robot's model, beside what every model has."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from koopman_reach_safe.files import archive
from koopman_reach_safe.model.planar.accuracy import Accuracy
from koopman_reach_safe.model.planar.car import Car
from koopman_reach_safe.model.planar.gravity import Gravity
from koopman_reach_safe.model.planar.inertia import Inertia
from koopman_reach_safe.model.planar.slip import Slip
from koopman_reach_safe.numerics.arrays import Arrays
from koopman_reach_safe.numerics.grid import Grid

if TYPE_CHECKING:
    from koopman_reach_safe.model.planar.model import PlanarModel

_TIMES = 'ramps', 'input_lags', 'lags'


def parts_of(model: PlanarModel) -> tuple[archive.Header, Arrays]:
    """Return the header and the arrays."""
    header: archive.Header = {}
    arrays = {'gains': model.gains, 'saturation': model.saturation}
    arrays |= {f'error_{name}': array for name, array in vars(model.accuracy).items()}
    if model.inertia:
        header['slides'] = model.inertia.slides
        arrays |= {name: getattr(model.inertia, name) for name in _TIMES}
    if model.slip:
        header['grid'], arrays['weights'] = asdict(model.slip.grid), model.slip.weights
    if model.car:
        header['car'], header['message'] = asdict(model.car), model.message
    if model.gravity.steepest:
        header['steepest'], arrays['gravity'] = model.gravity.steepest, model.gravity.weights
    if model.shown is not None:
        arrays['shown'] = model.shown
    if model.acceleration is not None:
        arrays['acceleration'] = model.acceleration
    return header, arrays


def fields_of(header: archive.Header, arrays: Arrays) -> dict[str, Any]:
    """Read the parts that are there: files of earlier releases end after `saturation`."""
    found: dict[str, Any] = {name: arrays[name] for name in ('gains', 'saturation')}
    if 'ramps' in arrays:
        times = {name: arrays[name] for name in _TIMES}
        found['inertia'] = Inertia(**times, slides=header['slides'])
    if car := header.get('car'):
        found['car'] = Car(bool(car['takes_angle']), tuple(car['lock']), float(car['grip']))
        found['message'] = str(header['message'])
    if 'weights' in arrays:
        grid = Grid.from_header(header['grid'])
        found['slip'] = Slip(grid, arrays['weights'], arrays['gains'], bool(car))
    if 'gravity' in arrays:
        found['gravity'] = Gravity(float(header['steepest']), arrays['gravity'])
    accuracy = Accuracy(**archive.within('error_', arrays))
    return (
        found
        | {name: arrays.get(name) for name in ('shown', 'acceleration')}
        | {'accuracy': accuracy}
    )
