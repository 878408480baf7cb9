"""``bid``: the reserve that a fleet can promise for each period, and a test of any such promise."""
