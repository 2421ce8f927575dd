"""Linear solvers, which know no physics. Private: the public names are those of `pardyn.__all__`."""
