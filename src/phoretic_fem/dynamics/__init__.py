"""Marching, steady states, spectra and branches, for any `System`."""
