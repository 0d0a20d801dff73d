"""One epoch in, one solution out. No I/O and no wall clock."""
