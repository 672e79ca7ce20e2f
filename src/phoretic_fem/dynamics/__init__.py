"""Marching, steady states, spectra, periodic orbits and branches, for any `System`.

Unless its docstring says otherwise, whatever here takes a system or works on states is collective:
all ranks of the system's communicator must call it together.
"""
