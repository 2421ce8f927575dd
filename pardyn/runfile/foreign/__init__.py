"""Other codes' input files as run files: text → blocks → actions → the quarks that they multiply to → tables."""
