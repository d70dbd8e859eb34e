"""How wrong a reserve may be."""
