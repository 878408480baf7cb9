"""Co-simulation testbed for grid reserve from air conditioners and heat pumps."""
