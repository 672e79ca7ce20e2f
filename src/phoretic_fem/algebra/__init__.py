"""PETSc's solvers, assembly, array kernels and their cache. No physics."""
