"""The matcher's tuned constants, by stage, each with what it trades.

Lengths are at unit area. Weights are against 1 for position. Scores are logarithms of flaws, so 0.1 is a tenth more.
"""

# Stage 1: prepare
FINE_NODES, MIDDLE_NODES, COARSE_NODES = 6000, 1800, 640  # more see finer limbs; the search is quadratic in the last
REGIONS = 96  # rigid patches: more bend more freely, and hold a limb together less
FEWEST_TIPS, MOST_TIPS = 4, 9  # more allow for tails and horns, and multiply the pairings
TIP_SPACING = 0.13  # length: less tells toes apart, and takes both ears for limbs
FAINT_TIP, CLEAR_TIP, LIMB = 0.012, 0.055, 0.1  # lengths by which a tip stands out: a last resort, usable, a limb
SIDE_RADIUS, BLUNT_RADIUS = 0.14, 0.13  # lengths of blurs: more is steadier across species, and less exact
WELL_INSIDE = 0.33  # share of the area that is more than any one limb has
SURE_OF_BUILD = 0.4  # certainty from which two bodies are given one build; less distorts a misread one
SAME_BUILD, MOST_EVENING = 0.15, 1.6  # logs of a ratio of lengths: one that may be a misreading, and the most undone

# Stage 2: search
BEAM = 400  # pairings of tips kept at each step: more find unlikely ones, in proportionate time
START_NORMAL, START_SIDES = 0.08, 0.09  # weights: more tell front from back, and suffer from a change of pose
START_LIMBS = 0.38  # weight that keeps paired limbs together; more keeps a wrong pairing too
SEARCH_NORMAL, SEARCH_GEODESIC = 0.2, 0.4  # weights: the first separates touching limbs, the second resists tearing
START_AROUND = 0.1  # weight that tells the front of a limb from its back, beside its place on the stick figure
TRUSTED_PLACES, DOUBTED_PLACES = 0.8, 0.3  # weights that keep like places together; more keep a misreading too
ANATOMY_COST = (
    1.0  # score a height between matched places, if both are sure: more lets a misreading overrule a better fit
)
WRONG_PLACE = 0.15  # heights between a landmark's two places, from which one body must be misread
SEARCH_NEIGHBOURS = 0.4  # weight of the turns around a region: more stop twists, and stiffen joints
SEARCH_LANDMARKS = 0.15  # share of the plan that landmarks hold; more lets one wrong landmark tear it
SOFTNESS = 0.08  # length over which partners are shared: more escapes bad starts, and blurs
AREA_KEEPING = 0.7  # exponent: 1 would balance areas exactly, which unlike species cannot
FLAW_WEIGHTS = 0.44, 0.26, 0.3  # of position, normal and short distances in the score
STANDING_BONUS = 0.05  # score: enough to settle a tie between symmetric matches, and no more
UPRIGHT_BONUS = 0.2  # score, for two shapes built square to the world; more would overrule one that lies on its back
ASYMMETRY_COST = 1.5  # score a length, between symmetric shapes: stops crossed legs, and favours rigid matches
NEARLY_SYMMETRIC = 0.09  # length of asymmetry below which the map is made symmetric
BENDING_COST, MUCH_BENDING = 0.3, 0.25  # score a unit of bending, and its cap: more misses extreme poses
LOST_LIMB_COST = 0.015  # score for a limb that ends nowhere; more forces a tail onto an ear
CLEAR_GAIN = 0.02  # score that a radian of twist must earn, or noise would turn round limbs
OUT_OF_REACH = 0.12  # score: a lead that untwisting seldom makes up; more is slower
SAME_MATCH = 0.05  # mean length between two matches that count as one

# Stage 3: fit. For each stand-in above the coarse one: the length over which each bending step keeps the shape,
# then each moulding step. More steps slide further along limbs, and each different length costs a factorisation.
FIT_REACHES = (
    ((0.08,) * 4 + (0.06,) * 12 + (0.04,) * 8, ()),
    ((0.04,) * 3 + (0.03,) * 3 + (0.02,), (0.02, 0.012, 0.008)),
)
FIT_NORMAL, FIT_BULGE = 0.12, 0.08  # weights that bring nose to nose; more chase folds of cloth
FIT_CHART = 0.3  # weight that keeps a leg from seizing the one beside it; more keeps the search's errors
RIGGED_MARK, TRUSTED_MARK, DOUBTED_MARK = 1.5, 0.8, 0.3  # weights that bring joints to joints; more stretch between
OVERRULED = 0.05, 0.08  # mean heights between matched places, over which the anatomies cease to guide the fit
FIT_NEIGHBOURS = 0.1  # weight of the turns around a node
FIT_LANDMARKS = 30.0  # weight: the fit nearly meets them, so that pinning them later folds nothing
MOMENTUM = 0.5  # share of the last step: sliding along a limb is slow without it, and rings with more

# Stage 4: finish
MAP_CHART, MAP_NORMAL = 0.4, 0.012  # weights that choose between surfaces that lie close
SLIDE = 0.002  # length of a step of the SRNF stage; longer ones slide around bent limbs
LOST_TIP, LOST_SKIN = 0.2, 0.07  # lengths by which the way back misses: less shrinks limbs that do have a partner
TEAR, TEAR_ROUNDS = 0.012, 60  # length by which a face of a plain shape may miss the other, and tries to mend it
SAME_HAND = 0.13  # length by which a hand may have missed its partner; more pairs hands that lie together
LANDMARK_REACH = 0.05  # length over which the surface follows a landmark
SLIGHT_MISS = 0.06  # length by which a new landmark may slide a finished match; more keeps a wrong one
PARTNER_REACH = 0.07  # length within which two small parts can pair
# The log odds that a match is right. `scripts/benchmark.py cast_matching` fits them again on its tuning halves.
ODDS = {
    "things": {
        "prior": -20.84,
        "flaws": -3.9,
        "astray": -1.28,
        "torn": -1.21,
        "lost limbs": -0.37,
        "symmetric and upright": 3.18,
    },
    "bodies": {"prior": -8.0, "flaws": 0.0, "astray": 0.0, "torn": 0.0, "missed": -3.0, "unsure": -2.0},
}

# Choosing the fit
ON_THE_SKIN, WORN_REACH = 0.0015, 0.07  # lengths: the same surface, and the loosest garment
USUAL_GAP = 0.04  # median length from a garment to the skin: more admits a ball gown, and a nearby character
MOST_COVERED = 0.97  # share of the source near the target above which it is a second character
WHOLE_BODY = 0.3  # certainty from which a shape is nobody's clothes; less takes a suit with a hood for a person
TRUSTED_REACH, TRUSTED_FACING = 0.025, 0.6  # length and cosine: looser follows the skin further, and tears skirts
WELL_COVERED = 0.035  # share of a plain shape that may be missed before another way is tried, at twice the time
NEAR_TIE = 0.08  # score within which a second place for a part earns a warning
SMALL_PART_COST = 1.15  # score a log of the scale: a smaller piece fits anywhere, and more stretches it over the whole
BENT_PART_SCORES = -2.45, -2.05  # of a large piece that is surely right, and surely wrong
WIDE_OPEN = 0.55  # length of the rim from which a mesh counts as cut: less takes an open neck or mouth for a cut
PART_FITS = 0.075  # misfit below which a part is taken for one unasked
CLEARLY_MIRRORED = 0.15  # score by which the mirror image must win to earn a warning
