"""From Gmsh to a tagged, distributed mesh."""
