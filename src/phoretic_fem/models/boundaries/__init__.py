"""The boundaries of the fluid other than the particle and the axis, each with its conditions."""
