"""What a file holds of a ground robot's model, beside what every model has."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from koopman_reach_safe.files import archive
from koopman_reach_safe.model.planar.accuracy import Accuracy
from koopman_reach_safe.model.planar.car import Car
from koopman_reach_safe.model.planar.gravity import Gravity
from koopman_reach_safe.model.planar.inertia import Inertia
from koopman_reach_safe.model.planar.slip import Slip
from koopman_reach_safe.numerics.arrays import Arrays
from koopman_reach_safe.numerics.grid import Grid

_TIMES = 'ramps', 'input_lags', 'lags'
_OPTIONAL = 'shown', 'acceleration'


def parts_of(fields: dict[str, Any]) -> tuple[archive.Header, Arrays]:
    """Return the header and the arrays, for a model's fields."""
    header: archive.Header = {}
    arrays = {name: fields[name] for name in ('gains', 'saturation')}
    arrays |= {f'error_{name}': array for name, array in vars(fields['accuracy']).items()}
    if inertia := fields['inertia']:
        header['slides'] = inertia.slides
        arrays |= {name: getattr(inertia, name) for name in _TIMES}
    if slip := fields['slip']:
        header['grid'], arrays['weights'] = asdict(slip.grid), slip.weights
    if car := fields['car']:
        header['car'], header['message'] = asdict(car), fields['message']
    if (gravity := fields['gravity']).steepest:
        header['steepest'], arrays['gravity'] = gravity.steepest, gravity.weights
    return header, arrays | {name: fields[name] for name in _OPTIONAL if fields[name] is not None}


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
    return found | {name: arrays.get(name) for name in _OPTIONAL} | {'accuracy': accuracy}
