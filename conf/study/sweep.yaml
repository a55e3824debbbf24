name: sweep
metric: beta_star   # beta_star, or val_ or test_ with loss, accuracy or auc
