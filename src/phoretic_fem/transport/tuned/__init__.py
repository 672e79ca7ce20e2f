"""The tuned path: the plain path's discrete equations, solved with far less work."""
