"""`pepspan demo`, and the simulation that it searches."""
