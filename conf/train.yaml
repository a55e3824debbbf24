# The settings of `nlap train`. Change one on the command line with KEY=VALUE, as in data.n=200.
#
# A run looks for the function sigma that best reveals a block hidden in a noisy matrix. The matrix
# gets sigma(degree) added on its diagonal, where a degree is a row's sum, and its top eigenvalue
# then says whether a block is there. beta is the strength of the block, and beta* (beta_star) is
# the threshold above which it is detected in a large matrix. Lower is better; plain PCA has 1.

# Groups. GROUP=OPTION takes the keys in conf/GROUP/OPTION.yaml.
defaults:
  - _self_
  - folders
  - sigma: mlp           # the family of functions that sigma is chosen from
  - transform: none      # a function applied to each entry of the matrix first
  - field: degrees       # the number that sigma sees for each row
  - ensemble: submatrix  # the kind of random matrix
  - method: data         # how sigma is found
  - experiment: null     # a ready recipe, which sets many keys at once
  - search: null         # an adaptive search over settings

seed: 0
solver: auto       # finds the top eigenvalue: auto, eigvalsh, lanczos, compiled (CPU) or fused (GPU)
objective: bce     # bce: tell planted from noise, by binary cross-entropy
                   # recovery: find the block, by the eigenvector's overlap with the signal
                   # For a loss of your own, 'objective={_target_:MODULE.FUNCTION}'
depth: 1           # 1 is the paper's algorithm; each one more is a layer of message passing before sigma
init: null         # start from this sigma: a name, a sigma.json, a run folder or a checkpoint
progress: true     # show progress bars
metric: null       # what a sweep is ranked by, and an adaptive search optimises: beta_star; val_ or test_
                   # with loss, accuracy, auc or overlap; or any logged name after min: or max:
                   # null is beta_star, or val_loss on your own data and where there is no beta*
figure_format: png # pdf or svg writes each figure in that format too

data:
  n: 100                   # rows of each matrix
  columns: null            # for ensemble=bicluster; null is n
  beta: 1.3                # strength of the signal, which about half of the matrices hold
  samples: 24000           # matrices in all
  split: null              # fractions for training, validation and test; null is [0.75, 0.05, 0.2], with
                           # up to 0.2 for validation in a small set of your own
  batch_size: null         # per process; null is 200, or as many as fit in 512 MB if that is fewer
  fresh: false             # draw new training matrices at every step; `samples` then sizes an epoch
  path: null               # your own matrices: an .npz, .npy, .mat or HDF5 file of many, a TUDataset, or
                           # a folder with a matrix of any size and format in each file
  labels: null             # their labels, if they are kept apart: a table, a list or an .npy
  label_column: null       # the heading of the labels in that table, or the name of their array
  positive: null           # the class that counts as 1; null chooses among two, and says which
  groups: null             # a column of that table; no group lies in two splits
  folds: null              # cross-validate, as in -m data.folds=5 data.fold=0,1,2,3,4
  fold: 0                  # the one that is held out
  test_path: null          # a test set of its own, with its labels
  reading: {}              # nlap find's reading flags for a folder, as in +data.reading.missing=zero
  standardize: true        # centre and scale your own matrices, so that noise has variance 1/n

model:
  compress: null     # project the all-ones direction out before taking the eigenvalue; null: if depth > 1
  readout: centred   # how the eigenvalue becomes a logit. linear: learned by AdamW, as in the paper
                     # centred: measured from where the spectrum of noise ends, and fitted at the end
  eigenvalues: 1     # how many of the top eigenvalues the readout sees
  clip: true         # while training, hold sigma constant outside the range of the degrees
  grid: 65           # for speed, evaluate an MLP at this many points and interpolate; 0 turns that off
  select: last       # the epoch to keep: last, or best for the lowest validation loss
  robust: false      # if depth > 1, use layers that tolerate a wrong block size and a few outlying rows
  compile: false     # compile the forward pass and the loss as one graph, which a GPU can replay

optimizer:           # AdamW. For your own, +optimizer._target_=CLASS and +scheduler._target_=CLASS
  lr: null           # sigma's learning rate; null is 0.003 for an MLP and 0.03 for other families
  readout_lr: 0.02   # the learning rate of the readout, the field and the transform
  weight_decay: null # null is 1.5 for an MLP and 0 for other families
  schedule: cosine   # of the learning rates: cosine, plateau or constant
  patience: 10       # validations without progress before `plateau` halves the rates

monotonize:          # the theory needs a non-decreasing, bounded sigma, so the learned one is made so
  method: null       # isotonic: the nearest such sigma; running_max: the least one above it;
                     # none: save sigma as it was learned, with no beta* unless it is monotone
                     # null is isotonic, or none with field=network, which takes no other
  tail: 0.001        # the range of the degrees leaves out this fraction of them at each end
  points: 257        # in the table that sigma is saved as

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

hydra:               # where runs and sweeps are written, and the text of --help
  run:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: multirun/${now:%Y-%m-%d_%H-%M-%S_%f}
  callbacks:
    ranking:         # gives a sweep its progress bar and its ranking
      _target_: nlap_torch.cli.sweep_end.NoteSweep
  help:
    app_name: train
    header: |
      Obtain a sigma, monotonize it, validate its threshold and write a run folder.

        nlap train [KEY=VALUE ...]     one run
        nlap train -m seed=0,1,2       a sweep
        nlap train resume=FOLDER       go on with a run that was stopped
        nlap train resume=FOLDER trainer.max_epochs=N   extend it, finished or not
