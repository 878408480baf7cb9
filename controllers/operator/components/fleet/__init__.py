"""A fleet of buildings, as the operator sees it. ``hvac_fleet.py`` is the component."""
