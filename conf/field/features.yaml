# Learn from each row's features how likely it is to be in the block, and which sign it leans to.
# The data must have features: ensemble=marked or signed, or `features` in your own.
name: features
width: 16   # units in the small network beside the linear map; 0 leaves that map alone
