# @package _global_
# A run writes its own copy of the config, and only once it is sure not to replace another's.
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
