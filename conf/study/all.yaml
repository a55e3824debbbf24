# Every study but features, calibration and sweep, and an HTML report.
# Set a key of one as study.NAME.KEY=VALUE.
defaults:
  - summary@summary
  - spectrum@spectrum
  - phase_transition@phase_transition
  - methods@methods
  - heatmap@heatmap
  - transfer@transfer
  - detection@detection
  - dense@dense
  - depth@depth
  - warm_start@warm_start
  - prior@prior
  - transform@transform
  - two_mode@two_mode
  - _self_

name: all
