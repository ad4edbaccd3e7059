"""The matcher's tuned constants, by stage. Lengths are at unit area, and weights are against 1 for position."""

SYMMETRIC_SHARE = 0.7
SYMMETRIC_MISS = 0.006
HEAD_SHARE = 0.11
CLEAR_NECK = 0.55
HEAD_FEATURE = 0.15
HEAD_MARK = 0.08
JOINT_MARK = 0.05
LEAST_LIMB = 0.004
LIKE_LIMBS = 0.55
NEARLY_SYMMETRIC = 0.09
ASYMMETRY_COST = 1.5
UPRIGHT_BONUS = 0.2
ARM_MARK = 0.3
ARM_FEATURE = 0.35
