"""One mesh, understood once and on its own."""

import hashlib
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from threading import Lock

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ..geometry.closest_points import SurfacePoints, closest_in_triangles
from ..geometry.laplacian import weighted_sum_matrix
from ..geometry.measures import normalise_to_unit_area
from ..geometry.subdivision import split_long_edges
from ..geometry.topology import components, submesh, unique_edges
from ..mesh.links import part_links
from ..mesh.model import Mesh
from ..mesh.parts import body_vertices
from ..mesh.prepared import Prepared
from ..mesh.shell import Shell, find_shell
from ..mesh.skin import skin_parents
from ..mesh.stand_in import StandIn
from ..mesh.surface import Surface
from ..support.types import Flags, Floats, Ints
from .anatomy import Anatomy
from .face import network as face_network
from .face.finding import FRONT, Face, FaceGuess, find_face, usual_axes
from .fingers import Hand, find_hands
from .learned.network import Network, shipped
from .limbs.bones import Bones, BoneSkins, bone_chains
from .limbs.graph import LimbGraph
from .limbs.roles import describe, label_chains
from .limbs.solid import SolidLimbs, find_limbs
from .limbs.volume import Volume
from .mirror import Mirror, mirrors
from .plan import IN_CHAIN, KIND_WORDS, StatedKind, spoken
from .props import by_a_hand, lone_objects
from .reading import read_anatomy

SURE = 0.6  # certainty from which an anatomy needs no search to check it; less is quicker, and riskier
_LONGEST_EDGE = 0.032  # at unit area: a low-poly mesh is cut to about 3,000 vertices; shorter is slower
_GRID = 2.0**-26  # at unit area: coarser than the rounding of a move, and finer than any edge
_ON_A_HEAD, _ANYWHERE = 0.35, 0.6  # certainties from which a face counts
_FACES_ON_A_HEAD = 1, 0.6  # of the usual size: a hat, hair or ears widen a head
_OFF_CENTRE = 0.3  # of its span: how far a face may lie from the plane of symmetry
_REMEMBERED = 4

_known: OrderedDict[tuple[Network, StatedKind | None, bytes], Anatomy] = OrderedDict()
_known_lock = Lock()


def _on_the_grid(points: Floats) -> Floats:
    return np.round(points / _GRID) * _GRID + 0.0


class Character:
    """Its own frame is centred and at unit area, and its vertices are in an order that their places alone decide.

    So nothing that is found here depends on where the user's mesh stands, how large it is or how it is numbered.
    `parts` is the surface without its accessories and props, and `working` is that with no long edge.
    """

    def __init__(
        self,
        mesh: Prepared,
        network: Network | None = None,
        *,
        kind: StatedKind | None = None,
        cut_from: tuple["Character", Ints] | None = None,
    ) -> None:
        """A mesh may be `cut_from` a character, whose given vertices it has. It inherits what is known of that.

        `kind` is what the artist says that it is.
        """
        self.mesh = mesh
        self.kind = kind
        self._network = network
        self._whole = cut_from[0] if cut_from else None
        self._faces: dict[int, Face | None] = {}
        points, centre, size = normalise_to_unit_area(mesh.detached.vertices, mesh.detached.faces)
        surface = replace(mesh.detached, vertices=_on_the_grid(points)).in_standard_order()
        self.is_prop: Flags = np.zeros(len(surface.mass), bool) if cut_from else self._find_props(surface)
        if cut_from:
            whole, originals = cut_from
            in_body = whole.in_body[whole.surface.welded[originals[surface.originals]]]
            self.in_body: Flags = (np.bincount(surface.parts, in_body) >= in_body.any())[surface.parts]
        else:
            self.in_body = body_vertices(surface) & ~self.is_prop
        _, offset, scale = normalise_to_unit_area(surface.vertices, surface.faces[self.in_body[surface.faces[:, 0]]])
        self.centre: Floats = centre + size * offset
        self.size: float = size * scale
        self.surface: Surface = replace(surface, vertices=(surface.vertices - offset) / scale)
        self.parts: Surface = self.surface.subset(self.in_body)
        if cut_from:
            self.parts.links = self._inherited_links(whole)
        vertices, faces, self.face_of = split_long_edges(self.parts.vertices, self.parts.faces, _LONGEST_EDGE)
        self.working: StandIn = StandIn.from_mesh(vertices, faces, self.parts.links)

    def _find_props(self, surface: Surface) -> Flags:
        """A prop would be read as part of a limb, so the body is read without it, to see whether a person holds it."""
        objects = lone_objects(surface)
        is_body = objects < 0
        if is_body.all():
            return ~is_body
        rest = Mesh(surface.vertices[is_body], submesh(surface.faces, is_body)[0])
        body = Character(Prepared(rest), self._network, kind=self.kind)
        if body.anatomy.kind != "person" or body.sureness < SURE:
            return np.zeros_like(is_body)
        return by_a_hand(surface, objects, body.anatomy.joints * body.size + body.centre)

    @staticmethod
    def of(mesh: Prepared) -> "Character":
        """The same one for each stage of a job."""
        if not isinstance(mesh.understood, Character):
            mesh.understood = Character(mesh)
        return mesh.understood

    @cached_property
    def shell(self) -> Shell:
        """How much of the sky each vertex of `surface` sees."""
        return find_shell(self.surface.vertices, self.surface.faces)

    @cached_property
    def mirrors(self) -> list[Mirror]:
        return mirrors(self.working)

    @property
    def standing_mirror(self) -> Mirror | None:
        """Its best plane of symmetry, where the user's mesh stands."""
        return next(
            (Mirror(normal, float(offset * self.size + self.centre @ normal)) for normal, offset in self.mirrors), None
        )

    @cached_property
    def anatomy(self) -> Anatomy:
        """Empty for a thing that is no body. The last few are remembered, by the mesh's shape and its bones."""
        if self._whole:
            return self._inherited_anatomy(self._whole)
        arrays = [self.surface.vertices, self.surface.faces]
        if self.mesh.skeleton and self.mesh.skin:
            skeleton, skin = self.mesh.skeleton, self.mesh.skin
            arrays += [skeleton.joints, skeleton.parents, np.array(skeleton.names), skin.bones, skin.weights]
        key = (
            self._network or shipped(),
            self.kind,
            hashlib.sha1(b"".join(array.tobytes() for array in arrays)).digest(),
        )
        with _known_lock:
            known = _known.pop(key, None)
        known = read_anatomy(self, key[0]) if known is None else known
        with _known_lock:
            _known[key] = known
            if len(_known) > _REMEMBERED:
                _known.popitem(last=False)
        return known

    @cached_property
    def volume(self) -> Volume:
        """The inside of its body."""
        return Volume(self.working.points, self.working.faces)

    @cached_property
    def solid_limbs(self) -> SolidLimbs:
        """The limb graph of its volume, with the node of each vertex of the working mesh."""
        upright = [mirror for mirror in self.mirrors if abs(mirror.normal[2]) < 0.5]
        return find_limbs(self.volume, self.working, upright[0] if upright else None)

    @cached_property
    def bones(self) -> Bones | None:
        """Its armature in its own frame, if it has one that moves some skin."""
        skeleton, skin = self.mesh.skeleton, self.mesh.skin
        if not (skeleton and skin and skin.weights.any()):
            return None
        joints = _on_the_grid((skeleton.joints - self.centre) / self.size)
        return Bones(joints, skin_parents(self.surface, skeleton, skin), skeleton.names, self.spreading @ skin.matrix())

    @cached_property
    def skin_of_bones(self) -> tuple[sparse.csr_matrix, StandIn]:
        """The weights on its surface, which includes hair and other accessories but no prop, and that surface."""
        assert self.mesh.skin
        surface = self.surface
        mesh = StandIn.from_mesh(surface.vertices, surface.faces, np.empty((0, 2), int))
        return self.mesh.skin.take(surface.originals).matrix(), replace(mesh, mass=mesh.mass * ~self.is_prop)

    @cached_property
    def bone_limbs(self) -> LimbGraph:
        """The limb graph of its armature, which it must have."""
        assert self.bones
        joints, parents, names, _ = self.bones
        chains, mirror = bone_chains(joints, parents, names, BoneSkins.of(joints, *self.skin_of_bones))
        return label_chains(chains, mirror, names)

    @cached_property
    def certainties(self) -> Floats:
        """For each segment, the mean certainty of its chain."""
        return self._whole.certainties if self._whole else IN_CHAIN @ self.anatomy.chain_certainties(self.working.mass)

    @property
    def sureness(self) -> float:
        """The certainty of its least certain chain; 0 for a thing that is no body."""
        return float(self.certainties.min())

    def described(self) -> str:
        anatomy, weakest = self.anatomy, int(self.certainties.argmin())
        words = f"{self.mesh.label} is {KIND_WORDS[anatomy.kind]}"
        if not anatomy:
            return f"{self.mesh.label} is {describe(self.solid_limbs.graph) or KIND_WORDS['none']}"
        doubt = f", and least sure at {spoken(weakest, anatomy.kind)}" if self.sureness < SURE else ""
        return f"{words}, read from its {'armature' if anatomy.from_rig else 'shape'}{doubt}"

    @cached_property
    def hands(self) -> dict[str, Hand]:
        """Those that have fingers, by their side."""
        return find_hands(self.working, self.anatomy, self.sagittal_mirror)

    @property
    def sagittal_mirror(self) -> Mirror | None:
        """The plane of symmetry between its anatomy's left and right, if it has one."""
        return next((plane for plane in self.mirrors if abs(plane.normal @ self.anatomy.axes[0]) > 0.9), None)

    def face(self, hint: FaceGuess | None = None, *, every_side: bool = False) -> Face | None:
        """On `mesh.detached`, where that stands. A head alone is seen from `every_side`, or only as most stand."""
        tried = self._faces
        for name, look, least in self._looks(hint, every_side=every_side):
            if name not in tried or look is hint:
                tried[name] = find_face(face_network.shipped(), self.mesh.detached, look)
            if (face := tried[name]) and face.certainty > least and self._is_central(face):
                return face
        return None

    def _is_central(self, face: Face) -> bool:
        """Whether it lies in the middle, if the character is symmetric. One beside that is an ear or a lock of hair."""
        mirror = self.standing_mirror
        if mirror is None or abs(face.axes[0] @ mirror.normal) < 0.5:
            return True
        return bool(abs(face.centre @ mirror.normal - mirror.offset) < _OFF_CENTRE * face.span)

    def _looks(self, hint: FaceGuess | None, *, every_side: bool) -> Iterator[tuple[int, FaceGuess, float]]:
        """Each with a number, and the certainty that a face needs there."""
        anatomy, points = self.anatomy, self.working.points * self.size + self.centre
        head = anatomy.share("head") > 0.5
        if anatomy.kind == "person" and (bare := head & (anatomy.hanging < 0.5)).sum() > 3:
            look = FaceGuess.at_head(FRONT @ anatomy.axes, points[bare])
            for number, share in enumerate(_FACES_ON_A_HEAD, 2):
                yield -number, look._replace(span=share * look.span), _ON_A_HEAD if share == 1 else _ANYWHERE
        if self.sureness < SURE:
            for number, axes in enumerate(usual_axes(every_side=every_side), 1):
                yield number, FaceGuess.at_head(axes, points), _ANYWHERE
        if hint and (anatomy.kind == "person" or self.sureness < SURE):
            yield -1, hint, _ANYWHERE

    def _inherited_links(self, whole: "Character") -> Ints:
        """The whole's links, moved to the nearest vertices here. What they leave apart gets new ones."""
        parts = self.parts
        ends = self._from_frame_of(whole, whole.parts.vertices[whole.parts.links.ravel()])
        links = unique_edges(cKDTree(parts.vertices).query(ends)[1].reshape(-1, 2))
        group = components(parts.parts[links], parts.parts.max() + 1)[parts.parts]
        return np.concatenate([parts.slits, links, part_links(parts.vertices, group)])

    def _inherited_anatomy(self, whole: "Character") -> Anatomy:
        nearest = cKDTree(self._from_frame_of(whole, whole.working.points)).query(self.working.points)[1]
        anatomy = whole.anatomy
        return replace(
            anatomy,
            joints=self._from_frame_of(whole, anatomy.joints),
            weights=anatomy.weights[nearest],
            points=self.working.points,
            hanging=anatomy.hanging[nearest],
            certainty=anatomy.certainty[nearest],
        )

    def _from_frame_of(self, other: "Character", points: Floats) -> Floats:
        return _on_the_grid((points * other.size + other.centre - self.centre) / self.size)

    def on_parts(self, faces: Ints, points: Floats) -> SurfacePoints:
        """Points on these faces of the working mesh, as points of `parts`."""
        corners = self.parts.faces[self.face_of[faces]]
        return SurfacePoints(corners, closest_in_triangles(points, *self.working.points[corners.T])[0])

    @cached_property
    def spreading(self) -> sparse.csr_matrix:
        """Takes values at the user's vertices to those of the working mesh."""
        face = np.empty(len(self.working), np.int64)
        face[self.working.faces.ravel()] = np.repeat(np.arange(len(self.working.faces)), 3)
        on = self.on_parts(face, self.working.points).renumbered(self.parts.originals)
        return weighted_sum_matrix(on.corners, on.weights, len(self.mesh.vertices))

    def gathered(self, values: Floats) -> Floats:
        """Values of the working mesh at the user's vertices. An accessory has those of the body beside it."""
        return values[self.parts.welded]
