defaults:
  - _self_
  - folders
  - sigma: mlp
  - transform: none
  - ensemble: submatrix
  - method: data
  - experiment: null
  - search: null

seed: 0
solver: auto       # auto, eigvalsh, lanczos or compiled
objective: bce     # bce, or recovery: the eigenvector's overlap with the signal
depth: 1           # steps of message passing before sigma; 1 is the paper's algorithm
init: null         # start from this sigma: a name, a sigma.json, a run folder or a checkpoint
progress: true
metric: beta_star  # what a job returns to an adaptive sweeper; also val_loss, test_loss, test_auc, ...

data:
  n: 100
  columns: null            # for ensemble=bicluster; null is n
  beta: 1.3
  samples: 24000
  split: [0.75, 0.05, 0.2] # training, validation, test
  batch_size: null         # per process; null is 200, or as many as fit in 512 MB
  fresh: false             # new training matrices at every step; `samples` then sizes an epoch
  path: null               # your own matrices: .npz with `matrices` and `labels`, or .npy
  labels: null             # .npy of 0 and 1, if `path` is an .npy
  standardize: true        # centre and scale your own matrices to entries of variance 1/n

model:
  compress: false    # project out the all-ones direction
  readout: centred   # centred (positive slope, measured from the bulk's edge) or linear
  clip: true         # hold sigma constant outside the range of the data while training
  grid: 65           # evaluate an MLP at this many points and interpolate; 0 for every degree
  select: last       # last epoch, or best validation loss
  robust: false      # layers that bear a wrong block size and a few wild rows, if depth > 1

optimizer:           # AdamW, or +optimizer._target_=CLASS; likewise +scheduler._target_=CLASS
  lr: null           # null is 0.003 for an MLP and 0.03 for other families
  readout_lr: 0.02   # for the readout, the layers and the transform
  weight_decay: null # null is 1.5 for an MLP and 0 for other families
  schedule: cosine   # cosine, plateau or constant
  patience: 10       # flat epochs before `plateau` halves the rate

monotonize:
  method: isotonic   # isotonic or running_max
  tail: 0.001        # share of degrees on each side that lies outside the range of the data
  points: 257

trainer:             # Lightning's Trainer; add any other option with +trainer.NAME=VALUE
  max_epochs: 12
  accelerator: auto
  devices: 1
  num_nodes: 1
  strategy: auto
  precision: 32-true
  gradient_clip_val: null
  accumulate_grad_batches: 1
  enable_progress_bar: true

hydra:
  run:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: multirun/${now:%Y-%m-%d_%H-%M-%S_%f}
  help:
    app_name: train
    header: |
      Obtain a sigma, monotonize it, validate its threshold and write a run folder.

        nlap train [KEY=VALUE ...]     one run
        nlap train -m seed=0,1,2       a sweep
        nlap train resume=FOLDER       go on with a run that was stopped
