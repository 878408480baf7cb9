"""An independent check of a run folder. It shares no code with the rest of hvactwin."""
