"""The species of a particle that moves in three dimensions, as Fourier series in the azimuth."""
