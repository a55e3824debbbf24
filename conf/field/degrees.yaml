# sigma sees each row's sum, as in the paper, or at depth > 1 the end of the layers.
name: degrees
