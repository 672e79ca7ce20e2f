"""The weak forms of the equations, as one small function per term.

A term takes the fields `f` that it is made of and its coefficients, and returns UFL. `dx` and `ds`
are the half plane's own measures, so every weight ρ is written out.
"""
