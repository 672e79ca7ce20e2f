"""Fields as polynomials on curved cells."""
