"""What to solve: domain, regions, controls, fields and the built-in benchmarks."""
