"""Users' own mesh files."""
