"""Statistics of Markov chains. Private: the public names are those of `pardyn.__all__`."""
