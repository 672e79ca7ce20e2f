"""From slip and force to velocity: Stokes, the force balance, and tables of responses."""
