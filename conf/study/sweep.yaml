# Rank the runs of a sweep, given as source=FOLDER, and save the best sigma.
name: sweep
metric: null   # what to rank by, as in conf/train.yaml
