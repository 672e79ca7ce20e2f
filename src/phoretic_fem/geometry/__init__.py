"""Make a case's mesh with Gmsh, tag its boundaries, and distribute it among the ranks.

Gmsh is slow to load, and a mesh from the disk cache does not need it. So the modules that load it
(`session`, `gmsh_model`, `generation` and `files.reading`) are imported only where they are called.
"""
