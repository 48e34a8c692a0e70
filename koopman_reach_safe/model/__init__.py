"""The learned model of each kind of system, and its file."""

from koopman_reach_safe.model.field import FieldModel
from koopman_reach_safe.model.model import Model
from koopman_reach_safe.model.planar.model import PlanarModel

MODELS: dict[str, type[Model]] = {'planar': PlanarModel, 'field': FieldModel}
