"""Polynomial and rational approximation. Private: the public names are those of `pardyn.__all__`."""
