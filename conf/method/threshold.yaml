name: threshold
steps: 1500
lr: null   # chosen by family
