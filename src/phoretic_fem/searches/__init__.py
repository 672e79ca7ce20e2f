"""Which steady state, periodic orbit or off-axis mode a job finds."""
