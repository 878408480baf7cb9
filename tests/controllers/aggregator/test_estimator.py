from dataclasses import replace

import numpy as np
from builders import random_fleet

from hvactwin.controllers.aggregator.real_time.estimator import Estimator
from hvactwin.core.messages import Measurement
from hvactwin.core.thermal import ThermalModel, simulate


def test_heat_that_the_model_lacks_is_learnt_within_the_hour_in_any_building():
    fleet = random_fleet(np.random.default_rng(0), 40)
    # The gains are derived for the air alone.
    fleet = replace(fleet, hm_kw_per_k=1e-6 * fleet.hm_kw_per_k)
    warmer = replace(fleet, internal_gain_kw=fleet.internal_gain_kw + 2 * fleet.ua_kw_per_k)
    truth = simulate(ThermalModel(warmer, 1 / 12), np.full(14, 30.0), np.zeros(13))
    estimator, misses_k = Estimator(ThermalModel(fleet, 1 / 12)), []
    for step in range(13):
        estimator.correct(Measurement(truth.air_c[step], truth.power_kw[step - 1], 30.0))
        misses_k.append(np.abs(estimator.state.air_c - truth.air_c[step]))
        estimator.predict(30.0, 0.0)
    assert misses_k[1].min() > 1e-4 and (misses_k[12] < 0.05 * misses_k[1]).all()
