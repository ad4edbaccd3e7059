"""Expressions: the target's face is laid on the source's at close range, and moves as the skin there does."""

from collections.abc import Sequence

import numpy as np

from ...character.character import Character
from ...character.face.finding import Face
from ...geometry.measures import diagonal, lengths, vertex_normals
from ...geometry.topology import indices_by_label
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
from .cavity import Teeth, Tongue
from .creases import Iron, SkinBlur, layer_average
from .drawn import DrawnSource, DrawnTarget, is_drawn
from .gaze import find_flat_eyes
from .lids import Eyeballs, Lashes, Lids
from .lips import mouth_gains
from .parts import PartRoles, SealedFeatures, has_sealed_lips, opens_mouth, shuts_eye
from .patch import FacePatch, local_poses
from .registration import HEAD_RADIUS, FaceRegistration, find_skin_partners, find_twin_parts, register_face

_MAX_BLUR = 0.08  # spans
_SPECK = 0.012  # of the body's size: a sheet no wider, such as a mole or one lash, keeps its shape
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
    binding = FaceBinding(rest, source, patch, expressions, target, faces)
    weights = binding.weights[target.detached.welded]
    if options.pinned is not None:
        weights = weights * ~options.pinned
    weights = options.strength * weights[:, None]

    def solve(pose: Floats) -> Floats:
        return target.vertices + weights * binding(pose[source.originals])[target.detached.welded]

    return dict(zip(indices, map_frames(solve, expressions, len(target.vertices), "Transferring"), strict=True))


class FaceBinding:
    """All that the expressions of one job share.

    Parameters
    ----------
    rest : the source at rest.
    source : its surface, with the seams left open that a pose parts.
    patch : the region around its face.
    poses : its expressions, as arrays of (n_source, 3) positions.
    target : the mesh to pose, whose detached surface has n vertices.
    faces : the source's and the target's.

    Attributes
    ----------
    weights : (n,) how much of an expression each vertex takes.
    """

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
        pixels = registration.pixels
        roles = PartRoles.of(target_face, surface, _hidden_parts(surface, patch, registration))
        self._source = source
        self._lids = [Lids(eye, source, patch, pixels) for eye in registration.eyes]
        self._to_target = registration.to_target
        self._to_pixels = patch.view.scale * patch.view.rotation.T
        self._target_to_pixels = np.linalg.inv(self._to_target) @ self._to_pixels

        self._sealed = _find_sealed_features(rest, poses, target, faces, painted_eyes=registration.has_painted_eyes)
        self._partners, is_known = find_skin_partners(source, poses, patch, surface, registration)
        self._fill = surface.harmonic_fill(is_known, linked=False)
        self._in_eye = roles.in_eye[surface.parts]
        self._eyeballs = Eyeballs(surface, pixels, registration.skin, self._in_eye, self._lids)
        self._gains = mouth_gains(source_face, target_face, surface.vertices)[:, None]
        on_head = patch.distances(registration.points) < HEAD_RADIUS * patch.radius
        self._blur = SkinBlur(surface, registration.skin & on_head, _blur_radius(source_face, target_face))
        self._layers = layer_average(surface, registration.skin & on_head, registration.lip_sides)

        self._sheets = _Sheets(surface, registration.skin, roles.on_skin, patch.body_size * registration.scale)
        self._flat_eyes = find_flat_eyes(registration.eyes, surface, pixels, roles.in_eye, source, patch)
        is_sheet = roles.on_skin[surface.parts] & ~registration.skin
        self._lashes = [Lashes(lids, surface, pixels, is_sheet, rolls=not self._flat_eyes) for lids in self._lids]
        is_solid = roles.in_eye | roles.in_mouth
        for eye in self._flat_eyes:
            is_solid[surface.parts[eye.vertices]] = False
        self._solids = solid_clusters(surface, registration.points, source, poses, patch.body_size, is_solid)
        self._in_mouth = roles.in_mouth[surface.parts]
        self._teeth = Teeth(surface, pixels, self._in_mouth, registration.is_outer)
        self._tongue = Tongue.find(faces, source, patch.skin, surface, self._in_mouth)
        self._twin_vertices, self._twin_partners = find_twin_parts(rest, source, patch, surface, registration)
        self._drawn_source = DrawnSource.find(source_face, source, patch.skin)
        self._drawn_target = None
        if is_drawn(target_face):
            self._drawn_target = DrawnTarget(faces, source, surface, registration, is_sheet, sealed=bool(self._sealed))
        may_be_ironed = registration.skin & on_head
        for lids in self._lids:
            may_be_ironed[lids.edge] = False  # or a shut eye would open again
        if self._drawn_target and self._drawn_target.lips:
            may_be_ironed[self._drawn_target.lips.edge] = False
        self._iron = Iron(surface, may_be_ironed)
        self.weights = roles.weights(target_face, surface)
        self.weights[self._twin_vertices] = 1

    def __call__(self, posed: Floats) -> Floats:
        """Return the displacements of the target's surface, for these positions of the source's."""
        source_displacements = posed - self._source.vertices
        if self._drawn_source:
            self._drawn_source.spread_brows(source_displacements)
        displacements = self._fill(self._partners.sample(source_displacements))
        displacements[self._twin_vertices] = self._twin_partners.sample(source_displacements)
        self._blur.smooth(displacements)
        if drawn := self._drawn_target:
            on_target = displacements @ self._to_target
            self._sheets.follow_skin(on_target)
            brow_displacements = drawn.glide(on_target[drawn.brows])
            drawn.restyle(displacements, source_displacements)
        displacements *= self._gains
        eye_displacements = displacements[self._in_eye]
        for lids in self._lids:
            lids.move(displacements, source_displacements, self._twin_vertices)
        displacements[self._in_eye] = eye_displacements
        twin_displacements = displacements[self._twin_vertices] @ self._to_target
        if self._sealed:
            displacements = self._sealed(displacements)
        displacements = displacements @ self._to_target
        self._iron.smooth(displacements)
        displacements = self._layers @ displacements
        self._eyeballs.push_lids_out(displacements, self._target_to_pixels)

        # The other parts follow the skin, unless they have a twin on the source.
        self._sheets.follow_skin(displacements)
        if drawn:
            displacements[drawn.brows] = brow_displacements
        for lashes in self._lashes:
            lashes.follow_roots(displacements, self._target_to_pixels)
        self._move_solids(displacements, posed)
        for eye in self._flat_eyes:
            displacements[eye.vertices] = eye.displacements(source_displacements, self._to_pixels) @ self._to_target
        displacements[self._twin_vertices] = twin_displacements
        return displacements

    def _move_solids(self, displacements: Floats, posed: Floats) -> None:
        """Set the displacements of the eyeballs, the teeth and the tongue in place, once the skin has its own."""
        tongue = self._tongue
        tongue_displacements = tongue.own_displacements(posed - self._source.vertices) if tongue else None
        if tongue and tongue_displacements is not None:
            # The teeth must not take it for a jaw.
            posed = posed.copy()
            posed[tongue.source_vertices] = self._source.vertices[tongue.source_vertices]
        for solid in self._solids:
            displacements[solid.vertices] = solid.displacements(posed) @ self._to_target
        displacements[self._in_mouth] *= self._gains[self._in_mouth]
        self._teeth.push_in(displacements, self._target_to_pixels)
        if tongue and tongue_displacements is not None:
            displacements[tongue.vertices] = self._gains[tongue.vertices] * tongue_displacements @ self._to_target


class _Sheets:
    """Brows, lashes and beards, which follow the target's own skin from where they stand on it."""

    def __init__(self, surface: Surface, is_skin: Flags, on_skin: Flags, size: float) -> None:
        is_sheet = on_skin[surface.parts] & ~is_skin
        self._vertices: Ints = np.flatnonzero(is_sheet)
        if not len(self._vertices):
            return
        self._is_skin = is_skin
        self._skin = surface.subset(is_skin)
        sheets = surface.subset(is_sheet)
        nearest = Nearest.of(sheets.vertices, vertex_normals(sheets.vertices, sheets.faces), self._skin, size)
        is_trusted = trusted_vertices(sheets, self._skin, nearest)
        self._binding = GarmentBinding(
            self._skin, sheets, sheets.vertices, nearest.points, is_trusted, size, garment=True
        )
        parts = indices_by_label(sheets.parts)
        self._specks = [self._vertices[part] for part in parts if diagonal(sheets.vertices[part]) < _SPECK * size]

    def follow_skin(self, displacements: Floats) -> None:
        """Set the sheets' displacements in place, from those of the skin."""
        if not len(self._vertices):
            return
        displacements[self._vertices] = self._binding(self._skin.vertices + displacements[self._is_skin])
        for speck in self._specks:
            displacements[speck] = displacements[speck].mean(axis=0)


def _blur_radius(source: Face, target: Face) -> float:
    """Return how far apart the two faces' points lie, in the target's units. Finer detail does not carry over."""
    offsets = (target.local(target.points) - source.local(source.points))[:, :2]
    return target.span * min(float(lengths(offsets).mean()), _MAX_BLUR)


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
