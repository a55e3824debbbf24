# @package _global_
# Hydra's setup for both commands, and the layout of their --help. Hydra is told to write no log
# and no copy of the config: a run saves its own, once it is sure not to replace another run's.
defaults:
  - override /hydra/job_logging: none

hydra:
  output_subdir: null
  job:
    chdir: false
  help:
    footer: ""
    template: |
      ${hydra.help.header}
      == Groups: choose with GROUP=OPTION ==

      ${groups_of:${hydra.help.app_name}}

      == Keys: set with KEY=VALUE ==

      $CONFIG
