# @package _global_
# The same under Student's t with 3 degrees of freedom, where plain eigenvectors are at chance.
defaults:
  - transform
  - _self_

ensemble:
  noise: student
data:
  n: 800
  beta: 0.7
