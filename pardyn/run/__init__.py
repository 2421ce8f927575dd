"""Run files, the trajectory loop and its results. Private: the public names are those of `pardyn.__all__`."""
