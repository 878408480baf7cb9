"""Time, physics and the types that the other layers exchange: plain numpy, no I/O."""
