"""Read, check and tidy a user's own mesh file."""
