# The settings of `nlap evaluate`, which runs a study on a sigma. Change one with KEY=VALUE.
# conf/train.yaml says what sigma, beta and beta* are.

# Groups. GROUP=OPTION takes the keys in conf/GROUP/OPTION.yaml.
defaults:
  - _self_
  - folders
  - study: summary   # what to measure
  - size: default    # how large the simulations are
  - ensemble: null   # the kind of random matrix; null is what the source was trained on, else submatrix

source: null   # the sigma: zero, paper_tanh, optimal, deep, a sigma.json, a run folder or a checkpoint
               # null is the newest finished run here, else paper_tanh
seed: 0
solver: auto   # finds the top eigenvalue: auto, eigvalsh, lanczos, compiled (CPU) or fused (GPU)
device: auto   # auto, cpu, cuda, cuda:1, ...
progress: true
figure_format: png   # pdf or svg writes each figure in that format too

hydra:
  run:
    dir: evaluations/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: evaluations/${now:%Y-%m-%d_%H-%M-%S_%f}
  help:
    app_name: evaluate
    header: |
      Run one study on a sigma, and write its table and its figure.

        nlap evaluate source=S study=NAME [KEY=VALUE ...]
        nlap evaluate study=all        every study, and an HTML report
        nlap evaluate resume=FOLDER    go on with an evaluation that was stopped
