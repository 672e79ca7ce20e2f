"""UFL forms read off at the quadrature points, by NumPy and with no compiler."""
