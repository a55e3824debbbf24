name: transfer
restarts: 2
