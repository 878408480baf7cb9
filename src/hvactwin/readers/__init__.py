"""Readers that turn users' files into the types of ``hvactwin.core``."""
