"""Pictures of what a folder holds. They need no display."""
