"""Where a morph ends if its source stays itself: on the target's surface."""

import numpy as np

from ..geometry.measures import lengths
from ..geometry.procrustes import fit_similarity
from ..matching.match import Match
from ..mesh.followers import loose_followers
from ..mesh.prepared import Prepared
from ..support.types import Floats

_FACE_RADIUS = 1.8  # spans: loose parts within this of the centre of a face are its eyes, brows and teeth


def morph_end(mesh: Prepared, target: Floats, match: Match) -> Floats:
    """Return where a morph ends: at the matched positions. Parts with no counterpart ride along instead of flattening.

    Parameters
    ----------
    mesh : the source, with n vertices.
    target : (n_target, 3) positions.
    match : from the source to the target.

    Returns
    -------
    (n, 3) positions, where the target stands.
    """
    if match.reflected:  # no surface can turn into its mirror image, so the morph ends on the target's
        target = target * [-1, 1, 1] + [2 * target[:, 0].mean(), 0, 0]
    matched = match.source_to_target.points.sample(target)
    unmatched = match.source_to_target.unmatched
    if not unmatched.any():
        return matched

    surface = mesh.surface
    if match.fit != "whole" and not unmatched.all():
        # What has no partner goes with the rest, and takes up the difference smoothly.
        has_partner = ~unmatched[surface.originals]
        fit = fit_similarity(surface.vertices, matched[surface.originals], has_partner * surface.mass + 1e-300)
        carried = fit(mesh.vertices)
        residuals = (matched - carried)[surface.originals]
        return carried + surface.harmonic_fill(has_partner)(residuals)[surface.welded]

    body = surface.without(unmatched)
    followers = loose_followers(mesh, surface, body)
    end = matched.copy()
    if followers:
        end[body.loose] = followers.carry(matched[body.originals], resize=True)
    return end


def layered_morph_end(source: Prepared, drawn: Floats, match: Match) -> Floats:
    """Return `morph_end`, except that eyes, teeth and inner layers ride the warp, and so keep their form and order.

    Parameters
    ----------
    source : the mesh at rest.
    drawn : (n_target, 3) the target's vertices as it stands.
    match : from the source to the target.
    """
    end = morph_end(source, drawn, match)
    if match.is_identity or match.as_drawn or match.reflected or match.fit != "whole":
        return end
    # Jobs on one topology start sooner without these.
    from ..character.character import Character
    from ..matching.shells import hidden_layers
    from ..warping.graph import DeformationGraph
    from ..warping.local_fits import LocalFits

    character = Character.of(source)
    surface = character.surface
    rides = hidden_layers(character) | match.source_to_target.unmatched[surface.originals]
    rest = source.vertices[surface.originals]
    is_trusted = ~rides
    if face := character.face():
        is_skin = face.skin[source.detached.welded[surface.originals]]
        on_the_face = lengths(face.local(rest)) < _FACE_RADIUS
        rides |= ~is_skin & (np.bincount(surface.parts, ~on_the_face) == 0)[surface.parts]
        is_trusted = ~rides & (is_skin | ~on_the_face)
    if not (rides.any() and is_trusted.any()):
        return end

    graph = DeformationGraph.of(source)
    samples = graph.samples
    fits = LocalFits(graph, 1.0 * (samples.on.sample(is_trusted[surface.welded].astype(float)) > 0.99))
    carried = fits.fit(samples.points, samples.on.sample(end)).apply(graph.vertex_weights, source.vertices)
    # A part that lies partly on the target takes up the difference smoothly.
    seams = surface.harmonic_fill(~rides, linked=False)((end - carried)[surface.originals])
    return np.where(rides[surface.welded, None], carried + seams[surface.welded], end)
