"""Runs the real programs against a real broker, for the end-to-end tests and the benchmarks."""
