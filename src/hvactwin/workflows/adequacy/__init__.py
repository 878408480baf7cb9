"""``adequacy``: how often load is lost, how much firm capacity the fleets stand for, and what a home is worth."""
