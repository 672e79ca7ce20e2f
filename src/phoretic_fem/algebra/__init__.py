"""Linear algebra with no physics: solvers, assembly, array kernels and the disk cache."""
