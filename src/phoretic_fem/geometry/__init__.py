"""From Gmsh to a tagged, distributed mesh, and fields on its cells."""
