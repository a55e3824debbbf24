# A random graph, with each edge present with probability 1/2, in which a clique is planted.
model: clique
