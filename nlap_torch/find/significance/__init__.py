"""How unlikely a block is, and how unlikely the whole input.

For a block, `surprise` defines the measure, `laws` and `degrees` compute it under each null law,
and `estimates` has the quicker forms that the searches climb. For the whole input, `simulation`
compares a `statistic` with its values on the random matrices of `nulls`.
"""
