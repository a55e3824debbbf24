# A planted submatrix whose rows have standard normal features. Two are shifted on the block.
defaults:
  - submatrix
  - _self_

model: marked
features: 8       # for each row
separation: 1.0   # the shift, in standard deviations; at 0 the features are useless
