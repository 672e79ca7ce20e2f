"""Which terms make a particle, and how it starts."""
