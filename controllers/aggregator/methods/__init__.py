"""Ways to add the buildings' feasible sets up to one offer, and to split a call among them."""
