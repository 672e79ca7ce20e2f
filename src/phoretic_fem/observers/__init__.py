"""What follows a job and keeps its work: in memory, or in a folder."""
