"""One module for each command, which ties a system, an algorithm and observers together."""
