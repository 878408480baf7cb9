"""Users' files in, core types out."""
