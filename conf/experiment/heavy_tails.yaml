# @package _global_
# As experiment=transform, in noise from Student's t with 3 degrees of freedom. There a few huge
# entries take over the top eigenvector, and without a transform it does no better than chance.
defaults:
  - transform
  - _self_

ensemble:
  noise: student
data:
  n: 800
  beta: 0.7
