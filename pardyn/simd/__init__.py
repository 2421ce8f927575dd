"""Site algebra traced into vector instructions. Private: the public names are those of `pardyn.__all__`."""
