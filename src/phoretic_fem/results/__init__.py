"""A job's summary, tables and fields, and the formats of their files. None of it needs DOLFINx."""
