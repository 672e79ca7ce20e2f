"""Solve one implicit step of the species' equations, in a given flow."""
