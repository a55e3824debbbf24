name: two_mode
rows: 1200
columns: 300
points: 9      # shifts along each axis
trials: 8
