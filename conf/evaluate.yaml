defaults:
  - _self_
  - folders
  - study: summary
  - size: default
  - ensemble: null   # without one: the ensemble that the source was trained on, else submatrix

source: null   # zero, paper_tanh, optimal, deep, a sigma.json, a run folder or a checkpoint
seed: 0
solver: auto
device: auto   # auto, cpu, cuda, cuda:1, ...
progress: true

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
