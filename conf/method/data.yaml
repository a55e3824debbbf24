# Train sigma on labelled matrices, with Lightning. The other methods use the theory and no data.
name: data
