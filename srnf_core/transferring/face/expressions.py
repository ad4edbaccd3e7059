"""Expressions: the target's face is laid on the source's at close range, and moves as the skin there does."""

from collections.abc import Sequence

import numpy as np

from ...character.character import Character
from ...character.face.finding import Face
from ...geometry.measures import vertex_normals
from ...matching.fine.faces import find_matched_faces
from ...matching.in_place import Nearest, trusted_vertices
from ...matching.match import Match
from ...mesh.prepared import Prepared
from ...mesh.surface import Surface
from ...support.errors import warn
from ...support.threads import map_frames
from ...support.types import Flags, Floats, Ints
from ..binding import Options
from ..garments import GarmentBinding
from ..solids import solid_clusters
from .lids import Eyeballs
from .parts import SealedFeatures, expression_weights, has_sealed_lips, opens_mouth, shuts_eye
from .patch import FacePatch, local_poses
from .registration import HEAD_RADIUS, FaceRegistration, find_skin_partners, find_twin_parts, register_face

_HIDDEN_SHARE = 0.6  # of a part's area: with more under the skin, it counts as hidden


def transfer_expressions(
    rest: Prepared, poses: Sequence[Floats], target: Prepared, match: Match, options: Options
) -> dict[int, Floats]:
    """Give the target those of the poses that are expressions.

    Parameters
    ----------
    rest : the source at rest.
    poses : arrays of (n_source, 3) positions.
    target : the mesh to pose.
    match : from the source to the target. It hints at where the target's face is.
    options : only the strength and the pinned vertices count.

    Returns
    -------
    The target's (n_target, 3) positions, by the index of the pose. It is empty if either mesh has no face.
    """
    source = rest.parting_in(poses)
    local = local_poses(rest, source, poses)
    face = Character.of(rest).face(every_side=True) if local else None
    if face is None:
        return {}
    patch = FacePatch.of(face, rest, source)
    indices = [
        index for index, (moved, distances) in local.items() if patch.is_expression(source.vertices[moved], distances)
    ]
    del local  # it is as large as a third of the results
    if not indices:
        return {}
    faces = find_matched_faces(rest, target, match, every_side=True)
    if faces is None:
        warn(f"No face is found on {target.label}, so the expressions go by the match alone. Check them")
        return {}

    expressions = [poses[index] for index in indices]
    binding = _FaceBinding(rest, source, patch, expressions, target, faces)
    weights = binding.weights[target.detached.welded]
    if options.pinned is not None:
        weights = weights * ~options.pinned
    weights = options.strength * weights[:, None]

    def solve(pose: Floats) -> Floats:
        return target.vertices + weights * binding(pose[source.originals])[target.detached.welded]

    return dict(zip(indices, map_frames(solve, expressions, len(target.vertices), "Transferring"), strict=True))


class _FaceBinding:
    """All that the expressions of one job share. `weights` says how much of each the target's vertices take."""

    def __init__(
        self,
        rest: Prepared,
        source: Surface,
        patch: FacePatch,
        poses: Sequence[Floats],
        target: Prepared,
        faces: tuple[Face, Face],
    ) -> None:
        source_face, target_face = faces
        surface = target.detached
        registration = register_face(source, patch, surface, source_face, target_face)
        hidden = _hidden_parts(surface, patch, registration)
        self._source = source
        self._lids = registration.lids
        self._to_target = registration.to_target
        self._to_pixels = patch.view.scale * patch.view.rotation.T

        self._sealed = _find_sealed_features(rest, poses, target, faces, painted_eyes=registration.has_painted_eyes)
        self._partners, is_known = find_skin_partners(source, poses, patch, surface, registration)
        self._fill = surface.harmonic_fill(is_known, linked=False)
        self._sheets = _Sheets(surface, registration.skin, patch.body_size * registration.scale)
        self._solids = solid_clusters(surface, registration.points, source, poses, patch.body_size, hidden)
        self._eyeballs = Eyeballs(surface, registration.pixels, registration.skin, hidden[surface.parts], self._lids)
        self._twin_vertices, self._twin_partners = find_twin_parts(rest, source, patch, surface, registration)
        self.weights = expression_weights(target_face, surface, hidden)
        self.weights[self._twin_vertices] = 1

    def __call__(self, posed: Floats) -> Floats:
        """Return the displacements of the target's surface, for these positions of the source's."""
        source_displacements = posed - self._source.vertices
        displacements = self._fill(self._partners.sample(source_displacements))
        displacements[self._twin_vertices] = self._twin_partners.sample(source_displacements)
        for lids in self._lids:
            lids.scale(displacements, source_displacements)
        self._eyeballs.push_lids_out(displacements, self._to_pixels)
        if self._sealed:
            displacements = self._sealed(displacements)
        displacements = displacements @ self._to_target

        # The other parts follow the skin, unless they have a twin on the source.
        twin_displacements = displacements[self._twin_vertices]
        self._sheets.follow_skin(displacements)
        for solid in self._solids:
            displacements[solid.vertices] = solid.displacements(posed) @ self._to_target
        displacements[self._twin_vertices] = twin_displacements
        return displacements


class _Sheets:
    """Brows, lashes and hair, which follow the target's own skin from where they stand on it."""

    def __init__(self, surface: Surface, is_skin: Flags, size: float) -> None:
        self._vertices: Ints = np.flatnonzero(~is_skin)
        if not len(self._vertices):
            return
        self._is_skin = is_skin
        self._skin = surface.subset(is_skin)
        sheets = surface.subset(~is_skin)
        nearest = Nearest.of(sheets.vertices, vertex_normals(sheets.vertices, sheets.faces), self._skin, size)
        is_trusted = trusted_vertices(sheets, self._skin, nearest)
        self._binding = GarmentBinding(
            self._skin, sheets, sheets.vertices, nearest.points, is_trusted, size, garment=True
        )

    def follow_skin(self, displacements: Floats) -> None:
        """Set the sheets' displacements in place, from those of the skin."""
        if len(self._vertices):
            displacements[self._vertices] = self._binding(self._skin.vertices + displacements[self._is_skin])


def _hidden_parts(surface: Surface, patch: FacePatch, registration: FaceRegistration) -> Flags:
    """Flag the parts that lie mostly inside the head, as eyeballs and teeth do."""
    in_head = patch.distances(registration.points) < HEAD_RADIUS * patch.radius
    is_covered = (registration.depths > 0) & ~registration.skin & in_head
    return np.bincount(surface.parts, surface.mass * (is_covered - _HIDDEN_SHARE)) > 0


def _find_sealed_features(
    rest: Prepared, poses: Sequence[Floats], target: Prepared, faces: tuple[Face, Face], *, painted_eyes: bool
) -> SealedFeatures | None:
    """Find what the target's face cannot do, and warn if a pose asks for it."""
    source_face, target_face = faces
    sealed_lips = has_sealed_lips(target_face, target.detached)
    if not (sealed_lips or painted_eyes):
        return None
    if sealed_lips and opens_mouth(source_face, rest.detached, poses):
        warn(f"The lips of {target.label} are sealed, so its mouth stays shut. Cut them apart to open it")
    if painted_eyes and shuts_eye(source_face, rest.detached, poses):
        warn(f"The eyes of {target.label} have no lids, or are painted on, so they cannot close")
    return SealedFeatures(target_face, target.detached, lips=sealed_lips, eyes=painted_eyes)
