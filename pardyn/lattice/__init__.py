"""Fields on a grid of ranks; the only MPI calls. Private: the public names are those of `pardyn.__all__`."""
