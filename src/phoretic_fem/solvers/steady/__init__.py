"""Steady states, their stability, and the branches that they lie on."""
