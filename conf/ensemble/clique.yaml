model: clique
