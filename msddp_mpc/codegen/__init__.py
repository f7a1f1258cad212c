"""From CasADi to C: tracing, emitting, compiling and the cache."""
