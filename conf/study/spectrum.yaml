# Histograms of all the eigenvalues, with and without sigma, under the predicted density.
name: spectrum
n: ${size.spectrum_n}
betas: [0.0, 0.9, 1.2]
bins: 80
