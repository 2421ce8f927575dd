"""Observables on one configuration. Private: the public names are those of `pardyn.__all__`."""
