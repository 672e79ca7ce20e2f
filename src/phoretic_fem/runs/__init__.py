"""The time loop, a run's folder and its files, checkpoints, and sweeps."""
