seed: 0
solver: auto
objective: bce
depth: 2
init: null
progress: false
data:
  'n': 25
  columns: null
  beta: 1.6
  samples: 200
  split:
  - 0.75
  - 0.05
  - 0.2
  batch_size: 50
  fresh: false
  path: null
  labels: null
  reading: {}
  standardize: true
model:
  compress: null
  readout: centred
  clip: true
  grid: 65
  select: last
  robust: false
  compile: false
optimizer:
  lr: null
  readout_lr: 0.02
  weight_decay: null
  schedule: cosine
  patience: 10
monotonize:
  method: isotonic
  tail: 0.001
  points: 257
trainer:
  max_epochs: 4
  accelerator: auto
  devices: 1
  num_nodes: 1
  strategy: auto
  precision: 32-true
  gradient_clip_val: null
  accumulate_grad_batches: 1
  enable_progress_bar: true
sigma:
  family: tanh
transform:
  name: likelihood
field:
  name: degrees
ensemble:
  model: submatrix
  noise: gaussian
  freedom: 3.0
  contamination: 0.05
  inflation: 5.0
  background: null
  shift: 1.0
method:
  name: data
