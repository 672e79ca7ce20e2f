"""Fields, tables and summaries, in memory and in their files. No DOLFINx."""
