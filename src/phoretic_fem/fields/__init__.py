"""Fields as polynomials on curved cells, in NumPy alone, for both the solvers and the readers.

A *place* is a position in the reference cell, and a *point* is a position (z, ρ) in the half plane.
"""
