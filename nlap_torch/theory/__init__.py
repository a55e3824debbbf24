"""What happens to the σ-Laplacian as n → ∞, with NumPy and SciPy only.

The model is Ŷ = β·xxᵀ + W/√n. W is noise, and x is a sparse unit vector whose non-zero entries
are proportional to draws y from a law η. The σ-Laplacian is L = Ŷ + diag σ(Ŷ1). Every module here
writes:

    g        a standard normal, which is what a degree looks like off the signal
    m₁, m₂   E y and E y²
    c        β·m₁/m₂, so that a degree on the signal looks like cy + g
    f        1/(θ − σ), the resolvent of the diagonal at a point θ ≥ sup σ
    θ*       the least θ with E[f(g)²] ≤ 1, which corresponds to the edge of the bulk
    gap      sup σ − σ(x)
    offset   θ − sup σ, so that f = 1/(offset + gap)

The offset can be 1e-7, or 0. So θ and σ are both measured from sup σ, and never subtracted.

Ma and Kunisky prove the threshold, the outlier, the overlap and the density, for one monotone,
bounded and Lipschitz σ of the degrees, under Gaussian noise, with the direction 1 projected out.
The floor follows from their theorem. Layers, transforms, two modes and all of `unproved` are
predictions with no proof. docs/theory.md has the derivations.
"""
