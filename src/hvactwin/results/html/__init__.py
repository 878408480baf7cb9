"""The report, and the pages of sweeps and studies."""
