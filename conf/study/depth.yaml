# What layers of message passing gain, when the model is right and when it is wrong.
name: depth
n: ${size.depth_n}
beta: 0.805
trials: ${size.depth_trials}
depths: [2, 3, 5, 8, 12]
# matched is the right model. The others have a block size that is mistaken by a factor of 2,
# heavy-tailed noise, and a few raised rows.
scenarios: [matched, wrong_k, heavy_tails, corrupted_rows]
robust: true   # also try layers that tolerate a wrong block size and a few outlying rows
