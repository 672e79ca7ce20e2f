"""A particle as a `System`, and what only a particle needs of the algorithms."""
