"""Kernels in Numba. Each is started by a plain function in its file, which takes NumPy arrays."""
