"""Small cases that the tests share."""

# A whole run in a few seconds.
SMALL = {
    "time.start": "2020-07-21",
    "fleets.houses.buildings": 6,
    "fleets.houses.count": 1500,
    "dispatch.scenarios": 2,
    "dispatch.gap": 0.02,
}
