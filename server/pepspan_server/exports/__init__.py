"""`pepspan export` and `pepspan clean`: a stored search as files for other programs."""
