"""Where a morph ends if its source stays itself: on the target's surface."""

import numpy as np

from ..geometry.measures import lengths
from ..geometry.procrustes import fit_similarity
from ..matching.match import Match
from ..mesh.followers import loose_followers
from ..mesh.prepared import Prepared
from ..support.types import Floats

_FACE_RADIUS = 1.5  # spans: loose parts within this of the centre of a face are its eyes, brows and teeth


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


def layered_morph_end(source: Prepared, target: Prepared, drawn: Floats, match: Match) -> Floats:
    """Return `morph_end`, except that eyes, teeth and inner layers ride the warp, and so keep their form and order.

    Parameters
    ----------
    source, target : the meshes at rest.
    drawn : (n_target, 3) the target's vertices as it stands.
    match : from the source to the target.
    """
    end = morph_end(source, drawn, match)
    if match.is_identity or match.as_drawn or match.reflected or match.fit != "whole":
        return end
    # Jobs on one topology start sooner without these.
    from ..character.character import Character
    from ..matching.shells import hidden_layers
    from ..matching.warps import warp_onto
    from ..warping.local_fits import LocalFits

    character = Character.of(source)
    surface = character.surface
    rides = hidden_layers(character) | match.source_to_target.unmatched[surface.originals]
    if face := character.face():
        is_skin = face.skin[source.detached.welded[surface.originals]]
        rides |= (
            ~character.in_body & ~is_skin & (lengths(face.local(source.vertices[surface.originals])) < _FACE_RADIUS)
        )
    if rides.all() or not rides.any():
        return end

    warped = warp_onto(source, target, match)
    graph = warped.graph
    samples = graph.samples
    carried = warped.on(drawn)
    # What rides goes along with the shell above it, as that is laid on the target.
    fits = LocalFits(graph, samples.on.sample(1.0 - rides[surface.welded]) ** 8)
    carried = carried + graph.vertex_weights @ fits.mean(samples.on.sample(end - carried))
    seams = surface.harmonic_fill(~rides, linked=False)((end - carried)[surface.originals])
    return np.where(rides[surface.welded, None], carried + seams[surface.welded], end)
