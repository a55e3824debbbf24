# Pass each entry through the likelihood ratio of raised against plain noise, bounded to suit n.
# It is computed from the ensemble's noise, and is not trained.
name: likelihood
