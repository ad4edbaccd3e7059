"""Inside the mouth: a tongue that moves as the source's does, and teeth that stay behind the skin."""

import numpy as np
from scipy.spatial import ConvexHull

from ...character.face.finding import Face
from ...character.face.network import MOUTH
from ...geometry.closest_points import Projector, SurfacePoints
from ...geometry.depth_images import depth_image
from ...geometry.measures import lengths
from ...geometry.topology import indices_by_label
from ...mesh.surface import Surface
from ...support.types import Flags, Floats, Ints
from .relief import PIXELS

_MIN_TONGUE = 0.15  # spans wide and long: a tooth is smaller
_MOUTH_RADIUS = 1.0  # spans from the lips to the middle of a tongue or of a row of teeth
_MAX_OFF_CENTRE = 0.1  # spans
_SOLID_COVER = 0.6  # of its box that a tongue covers from above, and an arch of teeth does not
_MAX_WIDTH = 0.85  # of the widest part in the mouth: gums with a palate are as solid, but wider
_MAX_AREA = 1.05  # of that of its convex hull: a jaw with teeth and a tongue in one piece has more
_PLAN_PIXELS = 16
_CLEARANCE = 0.5  # pixels behind the skin
_MAX_PUSH = 8.0  # pixels


class Tongue:
    """The target's tongue, laid on the source's from box to box.

    Attributes
    ----------
    vertices : (k,) indices into the target's surface.
    source_vertices : those of the source's tongue.
    """

    def __init__(self, vertices: Ints, partners: SurfacePoints, source_vertices: Ints, source_skin: Flags) -> None:
        self.vertices = vertices
        self.source_vertices = source_vertices
        self._partners = partners
        self._source_skin = source_skin

    @classmethod
    def find(
        cls, faces: tuple[Face, Face], source: Surface, source_skin: Flags, surface: Surface, in_mouth: Flags
    ) -> "Tongue | None":
        """Pair the two tongues, or return None if either mouth has none as a part of its own.

        Parameters
        ----------
        faces : the source's and the target's.
        source : the source's surface at rest.
        source_skin : (n_source,) true on the part that holds its face.
        surface : the target's, with n vertices.
        in_mouth : (n,) true on its parts in the mouth.
        """
        source_points = faces[0].local(source.vertices) - faces[0].local(faces[0].points[MOUTH])
        points = faces[1].local(surface.vertices) - faces[1].local(faces[1].points[MOUTH])
        source_part = _find_tongue(source, source_points, ~source_skin)
        part = _find_tongue(surface, points, in_mouth)
        if source_part is None or part is None:
            return None
        box = source_points[source_part]
        places = box.min(axis=0) + np.ptp(box, axis=0) * _in_unit_box(points[part])
        project = Projector(source_points, source.faces[np.isin(source.faces[:, 0], source_part)])
        return cls(part, project(places), source_part, source_skin)

    def own_displacements(self, source_displacements: Floats) -> Floats | None:
        """Return the (k, 3) displacements of `vertices`, or None if the source's tongue only rides on its jaw."""
        displacements = self._partners.sample(source_displacements)
        goes_furthest = lengths(displacements).max() > lengths(source_displacements[self._source_skin]).max()
        return displacements if goes_furthest else None


class Teeth:
    """The parts in the mouth. A jaw that is shaped unlike the source's would swing them out through the chin.

    Parameters
    ----------
    surface : the target, with n vertices.
    pixels : (n, 3) positions in its own relief.
    in_mouth : (n,) true on those parts.
    is_outer : (n,) true on the skin that shows from the front.
    """

    def __init__(self, surface: Surface, pixels: Floats, in_mouth: Flags, is_outer: Flags) -> None:
        self._vertices = np.flatnonzero(in_mouth)
        self._pixels = pixels
        is_near = is_outer & (np.abs(pixels[:, :2] - PIXELS / 2) < PIXELS / 2).all(axis=1)
        self._faces = surface.faces[is_near[surface.faces].all(axis=1)]
        self._rest_protrusions = np.maximum(self._protrusions(pixels), 0)

    def push_in(self, displacements: Floats, to_pixels: Floats) -> None:
        """Move those that have moved straight back, in place and as one, until none stands before the skin.

        Parameters
        ----------
        displacements : (n, 3) of the target's vertices.
        to_pixels : (3, 3) matrix that takes rows of displacements to the relief.
        """
        travel = lengths(displacements[self._vertices])
        if not travel.any():
            return
        shares = np.minimum(2 * travel / travel.max(), 1)
        protrusions = self._protrusions(self._pixels + displacements @ to_pixels) - self._rest_protrusions
        # Much further before the skin is the neck, seen through the open mouth.
        push = protrusions[(protrusions < _MAX_PUSH) & (shares == 1)].max(initial=0)
        displacements[self._vertices] -= np.outer(push * shares, np.linalg.inv(to_pixels)[2])

    def _protrusions(self, pixels: Floats) -> Floats:
        """Return how far each vertex stands before its clearance, in pixels. It is −inf where no skin is."""
        depth = depth_image(pixels, self._faces, PIXELS)
        rows, columns = np.round(pixels[self._vertices, :2]).astype(int).clip(0, PIXELS - 1).T
        skin_depths = depth[rows, columns]
        return np.where(np.isfinite(skin_depths), pixels[self._vertices, 2] + _CLEARANCE - skin_depths, -np.inf)


def _in_unit_box(points: Floats) -> Floats:
    return (points - points.min(axis=0)) / (np.ptp(points, axis=0) + 1e-30)


def _find_tongue(surface: Surface, points: Floats, is_candidate: Flags) -> Ints | None:
    """Return the vertices of the largest solid part between the rows of teeth. Points are in spans from the mouth."""
    parts = [part for part in indices_by_label(surface.parts) if is_candidate[part[0]] and _is_central(points[part])]
    widths = np.array([np.ptp(points[part, 0]) for part in parts])
    tongues = [
        part
        for part, width in zip(parts, widths, strict=True)
        if (len(parts) == 1 or width < _MAX_WIDTH * widths.max()) and _is_smooth_slab(surface, points, part)
    ]
    return max(tongues, key=lambda part: surface.mass[part].sum(), default=None)


def _is_central(points: Floats) -> bool:
    """Say whether a part lies behind the middle of the lips, and is larger than a tooth."""
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    width, height, length = np.ptp(points, axis=0)
    is_behind_lips = abs(middle[0]) < _MAX_OFF_CENTRE and middle[2] < 0 and lengths(middle) < _MOUTH_RADIUS
    return bool(is_behind_lips and min(width, length) > _MIN_TONGUE and max(width, height) < 2 * _MOUTH_RADIUS)


def _is_smooth_slab(surface: Surface, points: Floats, part: Ints) -> bool:
    """Say whether a part fills most of its box as seen from above, and has no teeth."""
    plan = np.zeros_like(points)
    plan[part] = (_PLAN_PIXELS * _in_unit_box(points[part]) - 0.5)[:, [0, 2, 1]]
    faces = surface.faces[surface.parts[surface.faces[:, 0]] == surface.parts[part[0]]]
    if len(part) < 4 or np.isfinite(depth_image(plan, faces, _PLAN_PIXELS)).mean() < _SOLID_COVER:
        return False
    hull = ConvexHull(surface.vertices[part], qhull_options="QJ")
    return bool(surface.mass[part].sum() < _MAX_AREA * hull.area)
