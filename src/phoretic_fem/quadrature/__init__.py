"""Evaluate UFL forms at the quadrature points with NumPy, which needs no compiler."""
