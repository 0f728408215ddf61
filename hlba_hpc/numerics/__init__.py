"""This package has vector maths, linear algebra and random numbers for many particles at once.

Here and in the moves, the last axis of an array runs over particles. Every operation treats
each particle by itself and in the same order. So loops vectorise, and a particle's numbers don't depend on
which others share its rank. BLAS and NumPy's sums promise neither.
"""
