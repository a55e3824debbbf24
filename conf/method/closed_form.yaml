# Compute the sigma with the lowest beta* from its formula.
name: closed_form
slack: 5.0e-5   # that sigma is unbounded, so it is clipped, which may raise beta* by about this much
