# A ramp between two levels: b * clip((x - c) / a, 0, 1).
family: zshape
