"""From a scenario's files to a case, and back."""
