"""A character as one mesh in world space, and the way back to its pieces."""

from collections.abc import Callable, Container, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from itertools import zip_longest
from typing import TypeVar

import numpy as np
from bpy.types import Object, ShapeKey

from ....srnf_core.geometry.measures import diagonal
from ....srnf_core.mesh.polygons import Polygons
from ....srnf_core.support.errors import SrnfError
from ....srnf_core.support.limits import check_job_size
from ....srnf_core.support.types import Array, Floats
from ....srnf_core.worker.exchange import Shelf
from ....srnf_core.worker.job import Figure
from ..characters import Character, CharacterHandle
from ..curves import is_animated
from ..objects import ancestors, bones_of, shape_key, shape_keys
from . import arrays
from .frames import preserve_frame, step_through_frames

Value = TypeVar("Value")
_STILL = 2e-6  # of the character's size: a key that moves a piece less is left off it


def transformed(matrix: Floats, points: Floats) -> Floats:
    """The (n, 3) points under a (4, 4) transform."""
    return points @ matrix[:3, :3].T + matrix[:3, 3]


def carrying_bone(obj: Object) -> tuple[Object, str] | None:
    """The armature and the bone that it hangs on, itself or through its parents."""
    for child in (obj, *ancestors(obj)):
        rig = child.parent
        if rig and child.parent_type == "BONE" and rig.pose and child.parent_bone in rig.pose.bones:
            return rig, child.parent_bone
    return None


def exact_matrix(obj: Object, world: Floats, carrier: tuple[Object, str] | None = None) -> Floats:
    """The object's (4, 4) `world` matrix, multiplied out in double precision where only its parents make it.

    Blender's product is rounded anew for each place and pose, and a match can turn on the last digit.
    """
    exact = np.eye(4)
    for child in (obj, *ancestors(obj)):
        parent_inverse = np.array(child.matrix_parent_inverse) if child.parent else np.eye(4)
        exact = parent_inverse @ np.array(child.matrix_basis) @ exact
        if carrier and child.parent == carrier[0]:
            bone = bones_of(carrier[0])[carrier[1]]
            tail = np.array(bone.matrix_local)
            tail[:3, 3] += bone.length * tail[:3, 1]
            exact = tail @ exact
    return exact if np.allclose(exact, world, rtol=0, atol=1e-5 * np.abs(world[:3]).max()) else world


def _rest_matrix(piece: Object, world: Floats, character: Character) -> Floats:
    """Where the piece, which stands at `world` now, does with the bones at rest."""
    if not np.isfinite(world).all() or np.linalg.matrix_rank(world[:3, :3]) < 3:
        raise SrnfError(f"'{piece.name}' has a scale of zero. Give it a scale on each axis.")
    carrier = None if character.is_single_mesh else carrying_bone(piece)
    if carrier:
        rig_world = arrays.world_matrix(carrier[0])
        bone = arrays.evaluated(carrier[0]).pose.bones[carrier[1]]
        posed = rig_world @ np.array(bone.matrix)
        world = rig_world @ np.array(bone.bone.matrix_local) @ np.linalg.pinv(posed) @ world
    return exact_matrix(piece, world, carrier)


def have_same_faces(first: Character, second: Character) -> bool:
    """Whether they have the same faces, piece by piece."""
    return len(first.pieces) == len(second.pieces) and all(map(arrays.same_faces, first.pieces, second.pieces))


class Layout:
    """Which of a figure's vertices belong to each piece, and where the pieces stood. It outlasts an undo."""

    def __init__(self, character: Character, rests: Sequence[arrays.Arrays]) -> None:
        worlds = zip(character.pieces, arrays.world_matrices(character.pieces), strict=True)
        self.matrices = [_rest_matrix(piece, world, character) for piece, world in worlds]
        self.anchor = arrays.world_matrix(character.anchor)
        self.starts = np.cumsum([0, *(len(rest.points) for rest in rests)])
        self._remembered = CharacterHandle(character)
        self._fingerprints = [arrays.fingerprint(piece) for piece in character.pieces]
        sizes = np.concatenate([rest.polygons.sizes for rest in rests])
        corners = [rest.polygons.corners + start for rest, start in zip(rests, self.starts, strict=False)]
        points = self.joined([rest.points for rest in rests])
        self.figure = Figure(character.name, points, Polygons(sizes, np.concatenate(corners)), self.anchor[:3, 3])

    @classmethod
    def of_bases(cls, character: Character, builds: Sequence[Floats | None] = ()) -> "Layout":
        """On the vertices that take keys. `builds` add to each piece."""
        rests = []
        for basis, build in zip_longest(map(arrays.basis, character.pieces), builds):
            rests.append(basis if build is None else basis._replace(points=basis.points + build))
        return cls(character, rests)

    def joined(self, points: Sequence[Floats]) -> Floats:
        """Each piece's points in its own space, as one (n, 3) array in the world."""
        with np.errstate(invalid="ignore"):
            return np.concatenate(
                [transformed(matrix, local) for matrix, local in zip(self.matrices, points, strict=True)]
            )

    def split(self, values: Array) -> list[Array]:
        return np.split(values, self.starts[1:-1])

    def local(self, offsets: Floats) -> list[Floats]:
        """Offsets in the world, in each piece's own space."""
        inverses = (np.linalg.inv(matrix[:3, :3]).T.astype(np.float32) for matrix in self.matrices)
        return [part @ inverse for part, inverse in zip(self.split(offsets), inverses, strict=True)]

    def moving(self, offsets: Floats, *, always: bool = True) -> list[Floats | None]:
        """The same, with None for a piece that stays still. A lone mesh may get its key `always`."""
        least = _STILL * self._size if len(self.matrices) > 1 or not always else -1
        are_moved = [np.abs(part).max(initial=0) > least for part in self.split(offsets)]
        return [part if is_moved else None for part, is_moved in zip(self.local(offsets), are_moved, strict=True)]

    @cached_property
    def _size(self) -> float:
        return diagonal(self.figure.points)

    def again(self) -> Character:
        """The character, found anew after a wait. One whose meshes were edited meanwhile is refused."""
        character = self._remembered.again()
        for piece, before in zip(character.pieces, self._fingerprints, strict=True):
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
                arrays.vertex_count(piece) if piece in cages else len(arrays.evaluated_mesh(obj).vertices)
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
            pairs = list(zip(self.readers, shown, strict=True))
            yield lambda: np.vstack(
                [transformed(arrays.world_matrix(obj), reader.points_of(obj)) for reader, obj in pairs]
            )

    def now(self) -> Floats:
        with self.watching() as drawn, np.errstate(invalid="ignore"):
            return drawn()

    def unposed(self) -> Floats:
        """As it is drawn, but with its bones at rest."""
        with arrays.visible(self.character.pieces, self._without | {"ARMATURE"}) as shown:
            return self.layout.joined(list(map(arrays.Reader.points_of, self.readers, shown)))

    def with_key(self, name: str) -> Generator[None, None, Floats]:
        """At rest, with one key at 1 on every piece that has it."""
        shapes = []
        for reader in self.readers:
            if key := shape_key(reader.obj, name):
                offsets = yield from arrays.shape_key_offsets(reader.obj, key)
                shapes.append(reader.shaped(reader.base.points + offsets))
            else:
                shapes.append(reader.rest.points)
        return self.layout.joined(shapes)


def common_carrier(*cast: Character) -> Object | None:
    """The nearest object that all these characters hang on."""
    above = [[character.anchor, *ancestors(character.anchor)] for character in cast]
    return next((obj for obj in above[0] if all(obj in chain for chain in above)), None)


def read_animation(
    poses: Shelf, source: Character, targets: Sequence[Character], frames: Sequence[int], *, subdivided: bool
) -> Generator[None, None, Reading]:
    """Fills `poses`. The character's own travel counts too, from where it stands on the first frame.

    That of an object above the targets too does not: they travel with it already.
    """
    shared = common_carrier(source, *targets)
    with preserve_frame(), ExitStack() as stack:
        for number in step_through_frames(frames):
            if number == 0:
                read = Reading(source, subdivided=subdivided)
                check_job_size(f"'{source.name}'", len(frames), len(read.layout.figure.points))
                drawn = stack.enter_context(read.watching())
                home = arrays.world_matrix(shared) if shared else None
            poses.append(
                transformed(home @ np.linalg.pinv(arrays.world_matrix(shared)), drawn()) if shared else drawn()
            )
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


def run_to_end(steps: Generator[None, None, Value]) -> Value:
    """Without pausing: a drawn mesh does not outlast a redraw."""
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return end.value
