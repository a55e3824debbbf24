# @package _global_
# The recipe that gets the lowest beta* from data alone. beta* is a limit for large n, so this
# trains at a larger n and a weaker signal than the default. With the all-ones direction projected
# out (model.compress), sigma need not make up for the mean degree.
objective: recovery
data:
  n: 400
  beta: 1.0
  samples: 2000
  split: [0.8, 0.05, 0.15]
  batch_size: 32
  fresh: true
model:
  compress: true
optimizer:
  weight_decay: 0.0
trainer:
  max_epochs: 12
