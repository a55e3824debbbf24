# @package _global_
# The lowest threshold from data alone. A larger n and a weaker signal are nearer the limit, and
# compression keeps sigma from spending itself on the mean degree.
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
