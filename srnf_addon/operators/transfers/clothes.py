"""Transfer, as clothes: copies of some of the source's pieces, fitted onto the target and bound to its rig."""

from collections.abc import Generator, Sequence

import numpy as np
from bpy.types import Object, ShapeKey

from ....srnf_core.geometry.measures import diagonal
from ....srnf_core.mesh.skeleton import SkinWeights
from ....srnf_core.support.errors import SrnfError
from ....srnf_core.support.types import Floats, Ints
from ....srnf_core.worker.exchange import Exchange
from ....srnf_core.worker.jobs.clothes import Dressed, TransferClothes
from ...scene import curves
from ...scene.armatures import bindings
from ...scene.characters import Character
from ...scene.keys import key_animation, our_keys
from ...scene.keys.builds import build_keys, read_build_offsets
from ...scene.looks import garments
from ...scene.objects import (
    bones_of,
    check_has_own_vertices,
    check_local,
    key_block,
    mesh_of,
    shape_key,
    shape_keys,
    view_layer,
)
from ...scene.pairs import Pair
from ...scene.parenting import parent_space
from ...scene.reading import arrays
from ...scene.reading.figures import Reading, first_key, key_names, transformed
from ...scene.reading.skeletons import add_skeleton
from ...scene.results import records
from ...scene.results.batch import Batch
from ...scene.results.listing import Results, results_on
from ..job import JobOperator, Steps, quote_names, run_in_worker

_STILL = 1e-4  # of a garment's size: a key of the body that moves it less is left off


def _chosen(source: Character, names: Sequence[str]) -> list[Object]:
    own = {piece.name: piece for piece in source.pieces}
    listed = ", ".join(f"'{name}'" for name in list(own)[:12])
    if strangers := [name for name in names if name not in own]:
        remedy = (
            "Name the source by its armature, empty or collection"
            if source.is_single_mesh
            else f"Choose among {listed}"
        )
        raise SrnfError(f"'{strangers[0]}' is no visible piece of '{source.name}'. {remedy}.")
    if not names or source.is_single_mesh:
        raise SrnfError(f"No clothes of '{source.name}' are chosen. Pick a dressed character, and tick its garments.")
    for name in names:
        check_has_own_vertices(own[name], "a fit")
        if (block := key_block(own[name])) and not block.use_relative:
            raise SrnfError(f"'{name}' has absolute shape keys. Turn on Relative in its Shape Keys panel.")
    return [piece for piece in source.pieces if piece.name in names]


def _check(target: Character) -> None:
    for obj in (*target.pieces, target.anchor):
        check_local(obj)
    if target.root.library or target.root.override_library:
        raise SrnfError(f"'{target.name}' is linked from another file, so it cannot take clothes. Make it local.")


def _earlier(target: Character, originals: Sequence[Object]) -> Results:
    """The copies of these garments that the target wears already."""
    worn = results_on(target.armature or target.root).made_from("clothes", originals)
    return Results(results_on(target.root).made_from("clothes", originals) | worn)


def _bind(copy: Object, target: Character, skin: SkinWeights) -> Generator[None, None, None]:
    """On a rig of ours the garment is a part of that result, so that it comes loose with the body."""
    names = bones_of(target.armature).keys()
    if rig := bindings.our_rig(target):
        bindings.attach(copy, rig, parent_space(copy))
        yield from bindings.bind(copy, rig, names, skin, bindings.ModifierSettings(), borrowed=True)
    else:
        yield from bindings.tie(copy, target.armature, names, skin)


def transfer_clothes(
    operator: JobOperator,
    exchange: Exchange,
    source: Character,
    target: Character,
    names: Sequence[str],
    ease: float,
    influences: int,
    sliders: str,
) -> Steps:
    chosen = _chosen(source, names)
    _check(target)
    replaced = [shares[0].block for shares in _earlier(target, chosen).values()]
    target = target.without(replaced).checked()
    own = Reading(source, subdivided=False, builds=(yield from read_build_offsets(source)), cages=chosen)
    other, keys = Reading(target, subdivided=False, builds=(yield from read_build_offsets(target))), exchange.shelf()
    for read in (own, other):
        yield from add_skeleton(read.character, read.layout, read.readers)
    posing = {
        name
        for piece in target.pieces
        for name, kind in our_keys.kinds_of(piece).items()
        if kind in our_keys.WHOLE_SHAPES
    }
    offered = [name for name in key_names(target) if name not in posing]
    for name in offered:
        keys.append(((yield from other.with_key(name)) - other.layout.figure.points).astype(np.float32))
    numbers = [chosen.index(piece) if piece in chosen else -1 for piece in source.pieces]
    worn, landmarks = (
        np.repeat(numbers, np.diff(own.layout.starts)),
        Pair(source, target).pairing((own.layout, other.layout), "WHOLE").landmarks,
    )
    bones = [bones_of(rig).keys() if (rig := each.armature) else [] for each in (source, target)]
    job = TransferClothes(own.layout.figure, worn, other.layout.figure, keys, landmarks, ease, influences)
    dressed = yield from run_in_worker(job, source, target)

    source, target = own.layout.again(), other.layout.again()
    _check(target)
    if (bones_of(target.armature).keys() if target.armature else []) != bones[1] or set(offered) - set(
        key_names(target)
    ):
        raise SrnfError(f"The bones or keys of '{target.name}' were edited while the job ran. Run the job again.")
    batch = Batch(target.name)
    batch.take_off(
        _earlier(target, [piece for piece, number in zip(source.pieces, numbers, strict=True) if number >= 0])
    )
    operator.report_batch(batch)
    rows, body_keys = (
        own.layout.split(np.cumsum(worn >= 0) - 1),
        [first_key(target, offered[number]) for number in dressed.felt],
    )
    for piece, matrix, vertices, number in zip(source.pieces, own.layout.matrices, rows, numbers, strict=True):
        if number >= 0:
            world = dressed.place @ matrix
            is_mirrored = np.linalg.det(world) < 0
            copy, notes = garments.copy_on(piece, world * [-1, 1, 1, 1] if is_mirrored else world, target)
            operator.report_warnings(notes)
            pairs = yield from _shape(copy, piece, matrix, vertices, dressed, body_keys)
            if is_mirrored:
                garments.face_outward(copy, piece)
            key_animation.copy_sliders(pairs, "ANIMATION" if sliders == "AUTO" else sliders, {})
            records.mark_added(copy, "clothes", piece, target.name if target.body.is_single_mesh else "")
            if dressed.skin and target.armature:
                yield from _bind(copy, target, dressed.skin.take(vertices))
            view_layer().update()
    if lost := quote_names([bones[0][number] for number in dressed.own_bones]):
        operator.report_warnings(
            [f"The bones {lost} moved only the clothes, and are left out. The copies follow the body"]
        )
    operator.report({"INFO"}, f"'{target.name}' wears {', '.join(map(repr, names))}")


def _shape(
    copy: Object, piece: Object, matrix: Floats, vertices: Ints, dressed: Dressed, body_keys: Sequence[ShapeKey]
) -> Generator[None, None, list[tuple[ShapeKey, ShapeKey]]]:
    """The fit is that of the two builds, so the basis lacks the keys that are on. Gives the body's keys and ours."""
    inward = np.linalg.inv(np.array(copy.matrix_basis))
    maps, basis = (
        inward[:3, :3] @ dressed.maps[vertices] @ matrix[:3, :3],
        transformed(inward, dressed.points[vertices]),
    )
    offsets, pairs = dict[str, Floats](), []
    for key in shape_keys(piece):
        offsets[key.name] = np.einsum("nij,nj->ni", maps, (yield from arrays.shape_key_offsets(piece, key)))
        own = shape_keys(copy)[len(offsets) - 1]
        own.value *= key in build_keys(piece)
    for original, moves in zip(body_keys, dressed.keys, strict=True):
        if np.abs(moves := moves[vertices] @ inward[:3, :3].T).max() > _STILL * diagonal(basis):
            if not key_block(copy):
                copy.shape_key_add(name="Basis", from_mix=False)
            key = shape_key(copy, original.name) or copy.shape_key_add(name=original.name, from_mix=False)
            offsets[key.name], key.mute = moves, original.mute
            key.slider_min, key.slider_max = -10, 10
            key.value = original.value * (not curves.is_keyframed(original))
            pairs.append((original, key))
        yield
    basis = basis - sum(key.value * offsets[key.name] for key in shape_keys(copy) if not key.mute)
    mesh_of(copy).vertices.foreach_set("co", basis.astype(np.float32).ravel())
    for key in block.key_blocks if (block := key_block(copy)) else ():
        key.points.foreach_set("co", (basis + offsets.get(key.name, 0)).astype(np.float32).ravel())
        key.relative_key, key.vertex_group = block.reference_key, ""
    mesh_of(copy).update()
    return pairs
