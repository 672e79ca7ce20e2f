"""Pictures of a job's results, drawn with Matplotlib. They need neither a display nor DOLFINx.

Read from the top down:

- `pictures` writes the files of the command `plot`, `animation` draws its frames, `films`
  encodes those, and `beside` draws a run with measured tracks.
- `overview` lays out each figure, `panels` or `plates` fills it, and `titles` words its titles.
- `contents` knows which pictures a folder allows, and reads their data.
- `curves`, `path`, `field`, `species`, `spatial`, `azimuthal`, `eigenvalues`, `branch`, `sweep`
  and `mesh` each draw one kind of thing on axes or a figure that they are given.
- `scene`, `snapshots` and `instant` sample the fields for them, and `view` says where.
"""
