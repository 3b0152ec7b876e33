"""Small studies whose futures are known exactly."""

import math
import tomllib

from support import DATA, ode, study_of

QUICK = {"engine": "scipy"}


def decay(parameters=None, **more):
    """I = 1000 exp(-(g - b) t), with new infections b I."""
    parameters = {"b": 0.1, "g": 0.3} | (parameters or {})
    more = {"new_infections": {"I": "b*I"}} | more
    return ode("I", {"I": 1000}, parameters, {"I": "b*I - g*I"}, **more)


def measured_decay(value=1000 / math.e, **more):
    """One log-normal point at time 5. With a flat prior, g is normal with mean 0.3 and sd 0.02."""
    point = {"observable": "I", "time": 5, "value": value, "sd": 0.1}
    return decay(fit={"noise": "log-normal", "estimate": {"g": {"min": 0.11, "max": 1}}, "data": [point]}, **more)


def india(**more):
    base, own = (tomllib.loads((DATA / name).read_text()) for name in ("hbv.toml", "india.toml"))
    return study_of(base | {key: value for key, value in own.items() if key != "model"} | more)
