"""The flow of each azimuthal mode m ≥ 1, in velocity and pressure."""
