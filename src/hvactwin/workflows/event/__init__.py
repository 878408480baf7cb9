"""``event``: what a peak event gives, what it would be credited, and the replay of a real trial."""
