# @package _global_
# One recipe for any labelled set of graphs: learn an operator, and read its top eigenvalues.
# Give the set as data.path.
defaults:
  - override /field: network
  - override /sigma: tanh

optimizer:
  readout_lr: 0.01
model:
  eigenvalues: 6
data:
  batch_size: 32
trainer:
  max_epochs: 20
