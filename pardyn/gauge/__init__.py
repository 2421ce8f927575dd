"""Gauge fields, their motion and their loops. Private: the public names are those of `pardyn.__all__`."""
