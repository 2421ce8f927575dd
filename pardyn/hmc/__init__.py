"""Integrators and the HMC update. Private: the public names are those of `pardyn.__all__`."""
