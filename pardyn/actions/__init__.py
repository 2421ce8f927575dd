"""Terms of the action, for any Dirac operator. Private: the public names are those of `pardyn.__all__`."""
