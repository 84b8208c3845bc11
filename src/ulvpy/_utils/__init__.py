"""Messages, limits, threads and compilation. Import each module by name, since only some may load numba."""
