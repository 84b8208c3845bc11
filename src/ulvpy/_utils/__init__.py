"""Messages, checks, limits, threads, compilation. Import each module by name, since only some may load numba."""
