"""Dirac operators and their derivatives. Private: the public names are those of `pardyn.__all__`."""
