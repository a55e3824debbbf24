"""Speed, memory and statistical quality. Run one with `python -m benchmarks.NAME`.

They keep to the public surface wherever it serves, so that another release can be measured too.
"""
