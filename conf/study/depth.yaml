name: depth
n: ${size.depth_n}
beta: 0.805
trials: ${size.depth_trials}
depths: [2, 3, 5, 8, 12]
scenarios: [matched, wrong_k, heavy_tails, corrupted_rows]
robust: true   # also try layers that bear a wrong block size and a few wild rows
