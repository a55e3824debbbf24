# A ramp between two heights: b * clip((x - c) / a, 0, 1).
family: zshape
