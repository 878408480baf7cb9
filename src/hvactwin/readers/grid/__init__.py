"""Networks and thermal units."""
