"""The kernels of `solver=fused`, in Triton. Only those that define one import it.

A method is written as one step: given L·x, it decides on the next x or finishes. `products.iterate`
alternates that step with the product, so Lanczos and conjugate gradients share every way of
multiplying. A method keeps its vectors and its state in the matrix's own row of a workspace.

Two rules hold throughout, since a program is many threads:

- A barrier stands between a store and any other access to the same place.
- No program waits for another.
"""
