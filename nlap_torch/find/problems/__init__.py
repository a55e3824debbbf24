"""One class for each kind of input. `base` says what a kind gives, and `choice` picks one."""
