"""Time, signals, the observation epoch, orbits and geodesy."""
