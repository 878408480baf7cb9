"""The run folder, its indicators, the audit and the report."""
