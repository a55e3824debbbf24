# Rank the runs of a sweep, given as source=FOLDER, and save the best sigma.
name: sweep
metric: beta_star   # what to rank by: beta_star; val_ or test_ with loss, accuracy, auc or overlap;
                    # or any logged name after min: or max:
