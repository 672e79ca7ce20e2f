"""The flow, the force balance, the θ-scheme and the choice of steps."""
