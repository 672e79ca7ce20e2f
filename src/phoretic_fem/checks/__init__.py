"""Reasons to distrust or refuse a job: a coarse mesh, a faint seed, too little memory."""
