"""A character as one mesh in world space, and the way back to its pieces."""

from collections.abc import Callable, Container, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from itertools import zip_longest

import numpy as np
from bpy.types import Object, ShapeKey

from ....srnf_core.geometry.measures import diagonal, lengths
from ....srnf_core.mesh.polygons import Polygons
from ....srnf_core.mesh.skeleton import Skeleton
from ....srnf_core.support.errors import SrnfError
from ....srnf_core.support.limits import MOST_INFLUENCES, check_job_size
from ....srnf_core.support.types import Array, Floats, Ints
from ....srnf_core.worker.exchange import Shelf
from ....srnf_core.worker.job import Figure
from ..characters import Character, Remembered
from ..curves import is_animated
from ..objects import ancestors, bones_of, deformers, mesh_of, modifier_for, shape_key, shape_keys
from . import arrays
from .frames import keeping_the_frame, stepping

_STILL = 2e-6  # of the character's size: a key that moves a piece less is left off it


def moved(matrix: Floats, points: Floats) -> Floats:
    return points @ matrix[:3, :3].T + matrix[:3, 3]


def carrying_bone(obj: Object) -> tuple[Object, str] | None:
    """The armature and the bone that it hangs on, itself or through its parents."""
    for each in (obj, *ancestors(obj)):
        if (
            each.parent
            and each.parent_type == "BONE"
            and each.parent.pose
            and each.parent_bone in each.parent.pose.bones
        ):
            return each.parent, each.parent_bone
    return None


def _rest_matrix(piece: Object, matrix: Floats, character: Character) -> Floats:
    """Where the piece, which stands at `matrix` now, does with the bones at rest."""
    if not np.isfinite(matrix).all() or np.linalg.matrix_rank(matrix[:3, :3]) < 3:
        raise SrnfError(f"'{piece.name}' has a scale of zero. Give it a scale on each axis.")
    carrier, above = None if character.alone else carrying_bone(piece), np.eye(4)
    if carrier:
        rig, bone = arrays.world_matrix(carrier[0]), arrays.evaluated(carrier[0]).pose.bones[carrier[1]]
        matrix = rig @ np.array(bone.bone.matrix_local) @ np.linalg.pinv(rig @ np.array(bone.matrix)) @ matrix
        above = np.array(bone.bone.matrix_local)
        above[:3, 3] += bone.bone.length * above[:3, 1]
    # Blender's product is rounded anew for each place and pose, and a match can turn on the last digit.
    exact = np.eye(4)
    for each in (piece, *ancestors(piece)):
        exact = np.array(each.matrix_parent_inverse if each.parent else np.eye(4)) @ np.array(each.matrix_basis) @ exact
        if carrier and each.parent == carrier[0]:
            exact = above @ exact
    return exact if np.allclose(exact, matrix, rtol=0, atol=1e-5 * np.abs(matrix[:3]).max()) else matrix


def twins(first: Character, second: Character) -> bool:
    """Whether they have the same faces, piece by piece."""
    return len(first.pieces) == len(second.pieces) and all(map(arrays.same_faces, first.pieces, second.pieces))


class Layout:
    """Which of a figure's vertices belong to each piece, and where the pieces stood. It outlasts an undo."""

    def __init__(self, character: Character, rests: Sequence[arrays.Arrays]) -> None:
        standing = zip(character.pieces, arrays.world_matrices(character.pieces), strict=True)
        self.matrices = [_rest_matrix(piece, matrix, character) for piece, matrix in standing]
        self.anchor = arrays.world_matrix(character.anchor)
        self.starts = np.cumsum([0, *(len(rest.points) for rest in rests)])
        self._remembered, self._prints = Remembered(character), list(map(arrays.fingerprint, character.pieces))
        sizes = np.concatenate([rest.polygons.sizes for rest in rests])
        corners = np.concatenate(
            [rest.polygons.corners + start for rest, start in zip(rests, self.starts, strict=False)]
        )
        points = self.joined([rest.points for rest in rests])
        self.figure = Figure(character.name, points, Polygons(sizes, corners), self.anchor[:3, 3])

    @classmethod
    def of_bases(cls, character: Character, builds: Sequence[Floats | None] = ()) -> "Layout":
        """On the vertices that take keys. `builds` add to each piece."""
        bases = zip_longest(map(arrays.basis, character.pieces), builds)
        return cls(character, [own if more is None else own._replace(points=own.points + more) for own, more in bases])

    def joined(self, points: Sequence[Floats]) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.concatenate([moved(matrix, own) for matrix, own in zip(self.matrices, points, strict=True)])

    def split(self, values: Array) -> list[Array]:
        return np.split(values, self.starts[1:-1])

    def local(self, offsets: Floats) -> list[Floats]:
        """Offsets in the world, in each piece's own space."""
        inverses = (np.linalg.inv(matrix[:3, :3]).T.astype(np.float32) for matrix in self.matrices)
        return [own @ inverse for own, inverse in zip(self.split(offsets), inverses, strict=True)]

    def moving(self, offsets: Floats, *, always: bool = True) -> list[Floats | None]:
        """The same, with None for a piece that stays still. A lone mesh may get its key `always`."""
        least = _STILL * self._size if len(self.matrices) > 1 or not always else -1
        moves = [np.abs(own).max(initial=0) > least for own in self.split(offsets)]
        return [own if move else None for own, move in zip(self.local(offsets), moves, strict=True)]

    @cached_property
    def _size(self) -> float:
        return diagonal(self.figure.points)

    def again(self) -> Character:
        character = self._remembered.again()
        for piece, before in zip(character.pieces, self._prints, strict=True):
            if arrays.fingerprint(piece) != before:
                raise SrnfError(f"'{piece.name}' was edited while the job ran. Run the job again.")
        return character


class Reading:
    """A character at rest and as it stands, on the faces that its modifiers leave."""

    def __init__(
        self,
        character: Character,
        *,
        subdivided: bool = True,
        masked: bool = False,
        builds: Sequence[Floats | None] = (),
        cages: Container[Object] = (),
    ) -> None:
        """Skin that a Mask modifier hides under clothes still moves them, so it is read unless `masked`.

        `builds` add to each piece's basis. The `cages` are read at rest alone, on their own vertices.
        """
        self.character = character
        self._without = (frozenset() if subdivided else arrays.SUBDIVIDING) | (frozenset() if masked else {"MASK"})
        with arrays.visible(character.pieces, self._without) as shown:
            counts = [
                arrays.vertex_count(piece) if piece in cages else len(arrays.drawn_mesh(obj).vertices)
                for piece, obj in zip(character.pieces, shown, strict=True)
            ]
        self.readers = [
            arrays.Reader(piece, self._without, count, build)
            for piece, count, build in zip_longest(character.pieces, counts, builds)
        ]
        self.layout = Layout(character, [reader.rest for reader in self.readers])

    @contextmanager
    def watching(self) -> Iterator[Callable[[], Floats]]:
        """Gives a function for its vertices as they are drawn, to be called on any frame."""
        with arrays.visible(self.character.pieces, self._without) as shown:
            yield lambda: np.concatenate(
                [
                    moved(arrays.world_matrix(obj), each.points_of(obj))
                    for each, obj in zip(self.readers, shown, strict=True)
                ]
            )

    def now(self) -> Floats:
        with self.watching() as drawn, np.errstate(invalid="ignore"):
            return drawn()

    def unposed(self) -> Floats:
        """As it is drawn, but with its bones at rest."""
        with arrays.visible(self.character.pieces, self._without | {"ARMATURE"}) as shown:
            return self.layout.joined([each.points_of(obj) for each, obj in zip(self.readers, shown, strict=True)])

    def with_key(self, name: str) -> Generator[None, None, Floats]:
        """At rest, with one key at 1 on every piece that has it."""
        shapes = []
        for reader in self.readers:
            key = shape_key(reader.obj, name)
            shapes.append(
                reader.shaped(reader.base.points + (yield from arrays.key_moves(reader.obj, key)))
                if key
                else reader.rest.points
            )
        return self.layout.joined(shapes)


def common_carrier(*cast: Character) -> Object | None:
    above = [[each.anchor, *ancestors(each.anchor)] for each in cast]
    return next((obj for obj in above[0] if all(obj in chain for chain in above)), None)


def read_animation(
    poses: Shelf, source: Character, targets: Sequence[Character], frames: Sequence[int], *, subdivided: bool
) -> Generator[None, None, Reading]:
    """Fills `poses`. The character's own travel counts too, from where it stands on the first frame.

    That of an object above the targets too does not: they travel with it already.
    """
    shared = common_carrier(source, *targets)
    with keeping_the_frame(), ExitStack() as stack:
        for number in stepping(frames):
            if number == 0:
                read = Reading(source, subdivided=subdivided)
                check_job_size(f"'{source.name}'", len(frames), len(read.layout.figure.points))
                drawn = stack.enter_context(read.watching())
                home = arrays.world_matrix(shared) if shared else None
            poses.append(moved(home @ np.linalg.pinv(arrays.world_matrix(shared)), drawn()) if shared else drawn())
            yield
    return read


def key_names(character: Character) -> list[str]:
    return list(dict.fromkeys(key.name for piece in character.pieces for key in shape_keys(piece)))


def first_key(character: Character, name: str) -> ShapeKey:
    """Keys of one name on several pieces are one key, and this one speaks for them."""
    found = [key for piece in character.pieces if (key := shape_key(piece, name))]
    if not found:
        raise SrnfError(f"'{character.name}' has no shape key '{name}' other than its basis. Pick one of its keys.")
    return max(found, key=lambda key: (is_animated(key), key.value != 0))


def weights_in(character: Character, group: str) -> Generator[None, None, Floats]:
    if not any(group in piece.vertex_groups for piece in character.pieces):
        raise SrnfError(f"'{character.name}' has no vertex group '{group}'. Pick one of its groups.")
    weights = []
    for piece in character.pieces:
        weights.append((yield from arrays.group_weights(piece, group)))
    return np.concatenate(weights)


def add_skeleton(
    character: Character, layout: Layout, readers: Sequence[arrays.Reader] = ()
) -> Generator[None, None, None]:
    """Gives the figure its armature's joints and weights, if it has any. `readers` are those that it was read by."""
    rig = character.armature
    if rig is None:
        return
    bones, tables = bones_of(rig), [np.empty((0, 3))]
    for number, piece in enumerate(character.pieces):
        start, end = layout.starts[number : number + 2]
        if rig in deformers(piece) and piece.type == "MESH":
            if readers and readers[number].rebuilt:
                with readers[number].posed() as shown:
                    rows = finished(arrays.memberships(arrays.drawn_mesh(shown)))
            else:
                rows = yield from arrays.memberships(mesh_of(piece))
            numbers = [
                bones.find(each.name) if each.name in bones and bones[each.name].use_deform else -1
                for each in piece.vertex_groups
            ]
            rows[:, 1] = np.array([*numbers, -1])[np.minimum(rows[:, 1].astype(int), len(numbers))]
            rows, modifier = rows[(rows[:, 1] >= 0) & (rows[:, 2] > 0)], modifier_for(piece, rig)
            rows = rows[:0] if modifier and not modifier.use_vertex_groups else rows
            if modifier and modifier.use_bone_envelopes:
                bare = np.setdiff1d(np.arange(end - start), rows[:, 0]).astype(int)
                rows = np.concatenate([rows, _in_envelopes(rig, layout.figure.points[start + bare], bare)])
            tables.append(rows + np.array([start, 0, 0]))
        elif (carrier := carrying_bone(piece)) and carrier[0] == rig:
            tables.append(
                np.column_stack([np.arange(start, end), np.full((end - start, 2), [bones.find(carrier[1]), 1])])
            )
    if len(rows := np.concatenate(tables)):
        joints = moved(
            _rest_matrix(rig, arrays.world_matrix(rig), Character(rig, (rig,))),
            arrays.column(bones, "head_local", np.float32, 3),
        )
        parents = np.array([bones.find(bone.parent.name) if bone.parent else -1 for bone in bones])
        layout.figure.skeleton = Skeleton.from_rows(joints, parents, rows, layout.starts[-1], MOST_INFLUENCES)


def _in_envelopes(rig: Object, points: Floats, vertices: Ints) -> Floats:
    """Rows of a vertex, a bone and a weight, as Blender's envelopes give them."""
    points, tables = moved(np.linalg.pinv(arrays.world_matrix(rig)), points), [np.empty((0, 3))]
    for number, bone in enumerate(bones_of(rig)):
        offsets, way = points - bone.head_local[:], np.subtract(bone.tail_local[:], bone.head_local[:])
        along = np.clip(offsets @ way / (way @ way), 0, 1)
        beyond = lengths(offsets - np.outer(along, way)) - np.interp(
            along, (0, 1), (bone.head_radius, bone.tail_radius)
        )
        weights = (
            bone.use_deform
            * bone.envelope_weight
            * (1 - (np.maximum(beyond, 0) / (bone.envelope_distance or 1e-30)) ** 2)
        )
        tables.append(np.column_stack([vertices, np.full(len(points), number), weights])[weights > 0])
    return np.concatenate(tables)


def finished(steps: Generator[None, None, Floats]) -> Floats:
    """Without pausing: a drawn mesh does not outlast a redraw."""
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return end.value
