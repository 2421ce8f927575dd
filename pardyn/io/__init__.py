"""Gauge file formats. Private: the public names are those of `pardyn.__all__`."""
