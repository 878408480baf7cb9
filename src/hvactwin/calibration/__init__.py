"""From a home's log to its row of a fleet: its seasons, the fit, its scores, and its equipment and habits."""
