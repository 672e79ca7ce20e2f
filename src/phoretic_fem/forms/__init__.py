"""The equations, as one small function per term. Each returns UFL.

`dx` and `ds` are the plane's own measures: every weight ρ is written out.
"""
