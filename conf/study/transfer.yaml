# How a sigma that is tuned for one distribution of the signal's entries does on the others.
name: transfer
restarts: 2   # for each search
