"""Elastic shapes by square-root normal fields. The names in `__all__` are public; the modules are not."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from ._classifying import GaussianClassifier, NearestNeighbourClassifier, distance_matrix, leave_one_out
    from ._deforming import geodesic, shoot, transfer, transport
    from ._inverting import PCABasis, invert_srnf, invert_star_shaped
    from ._matching import register
    from ._modelling import ShapeModel, blend, karcher_mean, random_characters
    from ._surfaces import SphericalSurface, parameterise
    from .errors import SrnfError, SrnfWarning
    from .mesh.files import load, save
    from .mesh.model import Mesh
    from .registration.correspondence import Correspondence
    from .registration.landmarks import load_landmarks

__version__ = "1.0.0"

# Each name is imported on first use, so Blender's own process never loads scipy and a job loads only its part.
_HOMES = {
    "._classifying": ("GaussianClassifier", "NearestNeighbourClassifier", "distance_matrix", "leave_one_out"),
    "._inverting": ("PCABasis", "invert_srnf", "invert_star_shaped"),
    "._modelling": ("ShapeModel", "blend", "karcher_mean", "random_characters"),
    "._surfaces": ("SphericalSurface", "parameterise"),
    "._deforming": ("geodesic", "shoot", "transfer", "transport"),
    "._matching": ("register",),
    ".errors": ("SrnfError", "SrnfWarning"),
    ".mesh.files": ("load", "save"),
    ".mesh.model": ("Mesh",),
    ".registration.correspondence": ("Correspondence",),
    ".registration.landmarks": ("load_landmarks",),
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> object:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(_import_module(home, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
