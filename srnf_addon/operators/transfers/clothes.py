"""Transfer, as clothes: copies of some of the source's pieces, fitted onto the target and bound to its rig."""

from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np
from bpy.types import Object, ShapeKey

from ....srnf_core.geometry.measures import diagonal
from ....srnf_core.mesh.skeleton import SkinWeights
from ....srnf_core.support.errors import SrnfError
from ....srnf_core.support.types import Floats, Ints
from ....srnf_core.worker.exchange import Exchange
from ....srnf_core.worker.jobs.clothes import Dressed, TransferClothes
from ...scene import curves
from ...scene.armatures import bindings, fitting
from ...scene.characters import Character, is_garment
from ...scene.keys import key_animation, our_keys
from ...scene.keys.builds import build_keys, read_build_offsets
from ...scene.looks import covering, garments
from ...scene.objects import (
    bones_of,
    check_has_own_vertices,
    check_local,
    key_block,
    shape_key,
    shape_keys,
    view_layer,
)
from ...scene.pairs import Pair
from ...scene.parenting import parent_space
from ...scene.reading.figures import Layout, Reading, first_key, key_names, transformed
from ...scene.reading.skeletons import add_skeleton
from ...scene.results import records
from ...scene.results.batch import Batch
from ...scene.results.listing import Results, results_on
from ...scene.sharing import make_single_user
from ..job import JobOperator, Steps, quote_names, run_in_worker

_STILL = 1e-4  # of a garment's size: a key of the body that moves it less is left off


class Wishes(NamedTuple):
    """The options of the job."""

    pieces: Sequence[str]  # of the source
    replaces: Sequence[str]  # pieces of the target
    ease: float
    influences: int
    sliders: str
    mask_skin: bool


def _named_pieces(character: Character, names: Sequence[str], role: str) -> list[Object]:
    known = [piece.name for piece in character.pieces]
    if strangers := [name for name in names if name not in known]:
        remedy = f"Choose among {quote_names(known, 12)}"
        if character.is_single_mesh:
            remedy = f"Name the {role} by its armature, empty or collection"
        raise SrnfError(f"'{strangers[0]}' is no visible piece of '{character.name}'. {remedy}.")
    return [piece for piece in character.pieces if piece.name in names]


def _chosen(source: Character, names: Sequence[str]) -> list[Object]:
    chosen = _named_pieces(source, names, "source")
    if not chosen or source.is_single_mesh:
        raise SrnfError(f"No clothes of '{source.name}' are chosen. Pick a dressed character, and tick its garments.")
    for piece in chosen:
        check_has_own_vertices(piece, "a fit")
        if (block := key_block(piece)) and not block.use_relative:
            raise SrnfError(f"'{piece.name}' has absolute shape keys. Turn on Relative in its Shape Keys panel.")
    return chosen


def _check(target: Character) -> None:
    for obj in (*target.pieces, target.anchor):
        check_local(obj)
    if target.root.library or target.root.override_library:
        raise SrnfError(f"'{target.name}' is linked from another file, so it cannot take clothes. Make it local.")


def _earlier(target: Character, originals: Sequence[Object]) -> Results:
    """The copies of these garments that the target wears already."""
    worn = results_on(target.armature or target.root).made_from("clothes", originals)
    return Results(results_on(target.root).made_from("clothes", originals) | worn)


def _undressed(target: Character, originals: Sequence[Object]) -> Character:
    """The target without its earlier copies of these garments, and with the pieces that those have replaced."""
    earlier = [shares[0].block for shares in _earlier(target, originals).values()]
    pieces = {
        *target.without(earlier).pieces,
        *(piece for garment in earlier for piece in covering.replaced_by(garment)),
    }
    ordered = sorted(pieces, key=lambda piece: (piece != target.root, piece.name))
    return Character(target.root, tuple(ordered)).checked()


def _numbered(layout: Layout, character: Character, chosen: list[Object]) -> Ints:
    """For each vertex, the number of its piece among the chosen, or −1."""
    numbers = [chosen.index(piece) if piece in chosen else -1 for piece in character.pieces]
    return np.repeat(numbers, np.diff(layout.starts))


def _build_keys_of(target: Character) -> list[str]:
    """The keys that garments may have to follow. Those of a pose or a morph are not among them."""
    kinds = (pair for piece in target.pieces for pair in our_keys.kinds_of(piece).items())
    posing = {name for name, kind in kinds if kind in our_keys.WHOLE_SHAPES}
    return [name for name in key_names(target) if name not in posing]


def _bone_names(character: Character) -> list[str]:
    return bones_of(character.armature).keys() if character.armature else []


def transfer_clothes(
    operator: JobOperator, exchange: Exchange, source: Character, target: Character, wishes: Wishes
) -> Steps:
    """Put fitted copies of some of the source's pieces on the target."""
    chosen = _chosen(source, wishes.pieces)
    _check(target)
    target = _undressed(target, chosen)
    replaced = _named_pieces(target, wishes.replaces, "target")
    dressed_source = Reading(source, subdivided=False, builds=(yield from read_build_offsets(source)), cages=chosen)
    # A mask is a vertex group, so it needs the pieces' own vertices.
    cages = target.pieces if wishes.mask_skin else ()
    wearer = Reading(target, subdivided=False, builds=(yield from read_build_offsets(target)), cages=cages)
    for reading in (dressed_source, wearer):
        yield from add_skeleton(reading.character, reading.layout, reading.readers)
    offered = _build_keys_of(target)
    keys = exchange.shelf()
    for name in offered:
        keys.append(((yield from wearer.with_key(name)) - wearer.layout.figure.points).astype(np.float32))
    layouts = dressed_source.layout, wearer.layout
    job = TransferClothes(
        source=layouts[0].figure,
        garments=_numbered(layouts[0], source, chosen),
        target=layouts[1].figure,
        keys=keys,
        landmarks=Pair(source, target).pairing(layouts, "WHOLE").landmarks,
        ease=wishes.ease,
        influences=wishes.influences,
        replaced=_numbered(layouts[1], target, replaced),
        mask_skin=wishes.mask_skin,
        brings_bones=covering.is_editable(target.armature),
    )
    bones = _bone_names(target)
    dressed = yield from run_in_worker(job, source, target)

    source, target = (layout.again() for layout in layouts)
    _check(target)
    if _bone_names(target) != bones or not set(offered) <= set(key_names(target)):
        raise SrnfError(f"The bones or keys of '{target.name}' were edited while the job ran. Run the job again.")
    chosen = _pieces_with(job.garments, layouts[0], source)
    batch = Batch(target.name)
    batch.take_off(_earlier(target, chosen))
    operator.report_batch(batch)
    own_bones = _graft_bones(target, dressed, bones)
    body_keys = [first_key(target, offered[number]) for number in dressed.felt]
    rows = layouts[0].split(np.cumsum(job.garments >= 0) - 1)
    copies = []
    for piece in chosen:
        index = source.pieces.index(piece)
        copy = yield from _copy(
            operator, piece, layouts[0].matrices[index], rows[index], target, dressed, body_keys, wishes
        )
        if dressed.skin and target.armature:
            yield from _bind(copy, target, bones + own_bones, dressed.skin.take(rows[index]))
            covering.record_bones(copy, own_bones)
        view_layer().update()
        copies.append(copy)

    replaced = _pieces_with(job.replaced, layouts[1], target)
    covering.replace(copies, replaced)
    for copy, covered in zip(copies, dressed.covered, strict=False):
        per_piece = zip(target.pieces, map(np.flatnonzero, layouts[1].split(covered)), strict=True)
        masks = {piece: vertices for piece, vertices in per_piece if len(vertices) and _takes_mask(piece, replaced)}
        for piece in masks:
            operator.report_warnings(make_single_user(piece))
        covering.mask(copy, masks)
    operator.report({"INFO"}, f"'{target.name}' wears {quote_names(wishes.pieces)}")


def _pieces_with(numbers: Ints, layout: Layout, character: Character) -> list[Object]:
    """The pieces whose vertices `_numbered` gave a number, found again after the wait."""
    return [piece for piece, own in zip(character.pieces, layout.split(numbers), strict=True) if (own >= 0).any()]


def _takes_mask(piece: Object, replaced: list[Object]) -> bool:
    return piece.type == "MESH" and piece not in replaced and not is_garment(piece)


def _graft_bones(target: Character, dressed: Dressed, bones: list[str]) -> list[str]:
    """Add the garments' own bones to the target's rig, whose `bones` they are numbered on from."""
    rig = target.armature
    if rig is None or dressed.own_bones is None:
        return []
    return fitting.graft_bones(rig, dressed.own_bones, dressed.own_parents, bones)


def _copy(
    operator: JobOperator,
    piece: Object,
    matrix: Floats,
    vertices: Ints,
    target: Character,
    dressed: Dressed,
    body_keys: Sequence[ShapeKey],
    wishes: Wishes,
) -> Generator[None, None, Object]:
    """A fitted copy of a piece that stood at the (4, 4) `matrix`, and has these rows of the result."""
    world = dressed.place @ matrix
    is_mirrored = np.linalg.det(world) < 0
    copy, notes = garments.copy_on(piece, world * [-1, 1, 1, 1] if is_mirrored else world, target)
    operator.report_warnings(notes)
    pairs = yield from _shape(copy, piece, matrix, vertices, dressed, body_keys)
    if is_mirrored:
        garments.face_outward(copy, piece)
    key_animation.copy_sliders(pairs, "ANIMATION" if wishes.sliders == "AUTO" else wishes.sliders, {})
    records.mark_added(copy, "clothes", piece, target.name if target.body.is_single_mesh else "")
    return copy


def _bind(copy: Object, target: Character, bones: list[str], skin: SkinWeights) -> Generator[None, None, None]:
    """On a rig of ours the garment is a part of that result, so that it comes loose with the body."""
    if rig := bindings.our_rig(target):
        bindings.attach(copy, rig, parent_space(copy))
        yield from bindings.bind(copy, rig, bones, skin, bindings.ModifierSettings(), borrowed=True)
    else:
        yield from bindings.tie(copy, target.armature, bones, skin)


def _shape(
    copy: Object, piece: Object, matrix: Floats, vertices: Ints, dressed: Dressed, body_keys: Sequence[ShapeKey]
) -> Generator[None, None, list[tuple[ShapeKey, ShapeKey]]]:
    """The fit is that of the two builds, so the basis lacks the keys that are on. Gives the body's keys and ours."""
    inward = np.linalg.inv(np.array(copy.matrix_basis))
    basis = transformed(inward, dressed.points[vertices])
    offsets = yield from garments.carried_offsets(piece, inward[:3, :3] @ dressed.maps[vertices] @ matrix[:3, :3])
    for original, key in zip(shape_keys(piece), shape_keys(copy), strict=True):
        if original not in build_keys(piece):
            key.value = 0
    pairs = []
    for original, world_offsets in zip(body_keys, dressed.keys, strict=True):
        local_offsets = world_offsets[vertices] @ inward[:3, :3].T
        if np.abs(local_offsets).max() > _STILL * diagonal(basis):
            if not key_block(copy):
                copy.shape_key_add(name="Basis", from_mix=False)
            key = shape_key(copy, original.name) or copy.shape_key_add(name=original.name, from_mix=False)
            offsets[key.name] = local_offsets
            key.mute = original.mute
            key.slider_min, key.slider_max = -10, 10
            key.value = 0 if curves.is_keyframed(original) else original.value
            pairs.append((original, key))
        yield
    build = sum(key.value * offsets[key.name] for key in shape_keys(copy) if not key.mute)
    garments.write_shape(copy, basis - build, offsets)
    return pairs
