"""How each notebook draws its table, kept out of the reader's way."""
