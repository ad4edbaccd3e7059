"""Fitting a skeleton inside another mesh, and posing one. The types that hold bones are in `mesh/skeleton.py`.

Motion reaches a skeleton in one of three ways, by what is known of its source:

retargeting/    from another skeleton of the same kind of body, bone to bone
motion.py       from the skeleton that this one was fitted from, whose bones it shares
posing.py       from a moving surface, by least squares
"""
