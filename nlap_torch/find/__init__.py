"""From a user's matrix to its dense blocks and their p-values.

The data passes once through five steps, which `api` and `pipeline` take in turn:

1. read: `readers` gives a `Network`;
2. prepare: a class in `problems` makes it ready, with the tools in `preparation`;
3. search: `search` proposes blocks, scored by the problem's null law;
4. judge: `significance` gives each block its surprise, and tests the whole input;
5. report: `report` puts the blocks in the user's labels and units, as `results`.
"""
