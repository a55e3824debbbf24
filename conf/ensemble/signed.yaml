# A block whose signal is +1 or -1 on each row. Two of the rows' features tell which.
defaults:
  - submatrix
  - _self_

model: signed
features: 8   # for each row
blur: 0.3     # the noise on what they tell, in standard deviations
