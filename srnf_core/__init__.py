"""Elastic shapes by square-root normal fields. The names in `__all__` are public; the modules are not."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from .api.acting import retarget, transfer_action
    from .api.correspondence import Correspondence
    from .api.dressing import transfer_clothes
    from .api.inverting import PCABasis, invert_srnf, invert_star_shaped
    from .api.matching import load_landmarks, register
    from .api.melting import melt
    from .api.morphing import geodesic, morph, shoot, transport
    from .api.rigging import auto_rig, transfer_rig
    from .api.rigs import Rig
    from .api.statistics.classifying import (
        GaussianClassifier,
        NearestNeighbourClassifier,
        distance_matrix,
        leave_one_out,
    )
    from .api.statistics.comparing import compare_groups
    from .api.statistics.modelling import ShapeModel, blend, karcher_mean, random_characters
    from .api.surfaces import SphericalSurface, parameterise
    from .api.transferring import transfer
    from .api.wrapping import wrap
    from .io.files import load, save
    from .mesh.model import Mesh
    from .support.errors import SrnfError, SrnfWarning

__version__ = "2.0.0"

# Each name is imported on first use, so Blender's own process never loads scipy and a job loads only its part.
_HOMES = {
    ".api.statistics.classifying": (
        "GaussianClassifier",
        "NearestNeighbourClassifier",
        "distance_matrix",
        "leave_one_out",
    ),
    ".api.statistics.comparing": ("compare_groups",),
    ".api.inverting": ("PCABasis", "invert_srnf", "invert_star_shaped"),
    ".api.statistics.modelling": ("ShapeModel", "blend", "karcher_mean", "random_characters"),
    ".api.surfaces": ("SphericalSurface", "parameterise"),
    ".api.morphing": ("geodesic", "morph", "shoot", "transport"),
    ".api.melting": ("melt",),
    ".api.transferring": ("transfer",),
    ".api.acting": ("retarget", "transfer_action"),
    ".api.dressing": ("transfer_clothes",),
    ".api.wrapping": ("wrap",),
    ".api.rigging": ("auto_rig", "transfer_rig"),
    ".api.rigs": ("Rig",),
    ".api.matching": ("load_landmarks", "register"),
    ".support.errors": ("SrnfError", "SrnfWarning"),
    ".io.files": ("load", "save"),
    ".mesh.model": ("Mesh",),
    ".api.correspondence": ("Correspondence",),
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> object:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(_import_module(home, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
