"""Speed, memory and statistical quality. Run one with `python -m benchmarks.NAME`."""
