"""Argument parsing and terminal output. Private: the public names are those of `pardyn.__all__`."""
