name: sweep
metric: beta_star   # beta_star, test_loss or test_accuracy
