name: closed_form
slack: 5.0e-5   # what beta* may lose to clipping
