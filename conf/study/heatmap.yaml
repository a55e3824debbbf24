name: heatmap
points: 48
