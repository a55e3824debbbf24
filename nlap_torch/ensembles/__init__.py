"""Random matrices with a planted signal, and the laws that they are drawn from.

`models` has the ensembles, and `drawing` fills their matrices with noise. `noises` has the law of
the noise's entries and `laws` that of the signal's. The theory imports those two, so they use only
NumPy and SciPy.
"""
