"""Error-correcting codes, and the words that place their bits on cells."""
