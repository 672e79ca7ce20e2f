"""The solute's implicit problem in a given flow."""
