"""``validate``: Monte Carlo over a finished run."""
