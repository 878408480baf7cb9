"""Other people's mosaik simulators, and plug-ins that remember."""

import mosaik_api_v3
import numpy as np

from hvactwin.extend import LookAheadOperator

LOG = []


class Meter(mosaik_api_v3.Simulator):
    """Its child adds up what it hears, and gives the hours that it has run as load."""

    def __init__(self):
        models = {"Site": {"public": True, "params": [], "attrs": []}}
        models["Feeder"] = {"public": False, "params": [], "attrs": ["P[MW]", "hours"]}
        super().__init__({"type": "time-based", "models": models})

    def init(self, sid, time_resolution=1.0, step_s=3600, start=""):
        self.step_s = step_s
        LOG.append(("init", start))
        return self.meta

    def create(self, num, model):
        return [{"eid": "Site", "type": model, "children": [{"eid": "Feeder-1.a", "type": "Feeder"}]}]

    def step(self, time, inputs, max_advance):
        self.hours = time / 3600
        LOG.extend((time, mw) for mw in inputs.get("Feeder-1.a", {}).get("P[MW]", {}).values())
        return time + self.step_s

    def get_data(self, outputs):
        return {"Feeder-1.a": {"hours": self.hours}}

    def finalize(self):
        LOG.append("finalize")


class Counting(LookAheadOperator):
    days = 0

    def state_at_midnight(self):
        LOG.append((type(self).__name__, self.days))
        return {"days": self.days + 1}

    def resume(self, state):
        self.days = int(state["days"])


class AllOn:
    days, state_at_midnight, resume = 0, Counting.state_at_midnight, Counting.resume

    def __init__(self, system, offers):
        self.on = np.ones((system.basis.day.periods, len(system.grid.generators)))

    def commit(self):
        return self.on


class LastOffAtNight(AllOn):
    def commit(self):
        self.on[:6, -1] = 0
        return self.on


class Flickering(AllOn):
    def commit(self):
        self.on[5, 0] = 0
        return self.on


class Halves(AllOn):
    def commit(self):
        return self.on / 2
