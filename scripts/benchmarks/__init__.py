"""One section of the benchmarks to a module; each has `run(options)`."""
