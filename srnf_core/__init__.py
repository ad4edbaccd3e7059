"""Elastic shapes by square-root normal fields. The names in `__all__` are public; the modules are not.

Imports point down this list:

cli, worker     the two front doors
api             the public functions
statistics      means, models, distances and classifiers
rigging         joints, weights and bones' motion
deformation     morphs and transfer
registration    matching, stage by stage
character       one mesh understood: its parts, its symmetry and its anatomy
inversion       from an SRNF back to a surface
sphere          grids, harmonics and the sphere map
mesh            arrays, repair, parts, operators and files
support         errors, limits, progress, threads and whole files
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from .api.classifying import GaussianClassifier, NearestNeighbourClassifier, distance_matrix, leave_one_out
    from .api.correspondence import Correspondence
    from .api.deforming import geodesic, shoot, transfer, transport
    from .api.inverting import PCABasis, invert_srnf, invert_star_shaped
    from .api.matching import register
    from .api.modelling import ShapeModel, blend, karcher_mean, random_characters
    from .api.rigging import transfer_rig
    from .api.surfaces import SphericalSurface, parameterise
    from .mesh.files import load, save
    from .mesh.model import Mesh
    from .registration.landmarks import load_landmarks
    from .support.errors import SrnfError, SrnfWarning

__version__ = "1.0.0"

# Each name is imported on first use, so Blender's own process never loads scipy and a job loads only its part.
_HOMES = {
    ".api.classifying": ("GaussianClassifier", "NearestNeighbourClassifier", "distance_matrix", "leave_one_out"),
    ".api.inverting": ("PCABasis", "invert_srnf", "invert_star_shaped"),
    ".api.modelling": ("ShapeModel", "blend", "karcher_mean", "random_characters"),
    ".api.surfaces": ("SphericalSurface", "parameterise"),
    ".api.deforming": ("geodesic", "shoot", "transfer", "transport"),
    ".api.rigging": ("transfer_rig",),
    ".api.matching": ("register",),
    ".support.errors": ("SrnfError", "SrnfWarning"),
    ".mesh.files": ("load", "save"),
    ".mesh.model": ("Mesh",),
    ".api.correspondence": ("Correspondence",),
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
