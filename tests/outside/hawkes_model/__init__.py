"""A Hawkes process: each event adds `offspring` others on average, at delays that are exponential."""

import math

import numpy as np

import ensemble


@ensemble.kernel
def excitation(events, times, decay):
    """The sum of e^(-decay lag) over the events before each of the ascending times."""
    sums = np.zeros(len(times))
    total, latest, event = 0.0, -math.inf, 0
    for n, time in enumerate(times):
        while event < len(events) and events[event] < time:
            total = total * math.exp(-decay * (events[event] - latest)) + 1
            latest = events[event]
            event += 1
        sums[n] = total * math.exp(-decay * (time - latest))
    return sums


class Hawkes(ensemble.Model):
    parameters = (
        ensemble.parameter("mu", {"distribution": "lognormal", "median": 0.1, "sigma": 2}, lower=0, units="1/day"),
        ensemble.parameter("offspring", {"distribution": "uniform", "lower": 0, "upper": 1}, lower=0, upper=1),
        ensemble.parameter("decay", {"distribution": "lognormal", "median": 1, "sigma": 2}, lower=0, units="1/day"),
    )

    def intensity(self, values, times):
        mu, offspring, decay = values["mu"], values["offspring"], values["decay"]
        events = self.data.time
        now = excitation(events, times, decay)
        at_start = excitation(events, np.zeros(1), decay)[0]
        since_start = np.searchsorted(events, times) - np.searchsorted(events, 0)
        return mu + offspring * decay * now, mu * times + offspring * (since_start + at_start - now)

    def log_likelihood(self, values):
        fitted = self.data.time[self.data.time >= 0]
        rate, integral = self.intensity(values, np.append(fitted, self.data.duration))
        return sum(map(math.log, rate[:-1])) - integral[-1]

    def simulate(self, values, days, max_events, rng):
        """By thinning: between events the rate only falls."""
        mu, offspring, decay = values["mu"], values["offspring"], values["decay"]
        level = excitation(self.data.time, np.array([self.data.duration]), decay)[0]
        time, times = 0.0, []
        while len(times) < max_events:
            highest = mu + offspring * decay * level
            wait = rng.exponential(1 / highest)
            time += wait
            if time >= days:
                break
            level *= math.exp(-decay * wait)
            if rng.random() * highest < mu + offspring * decay * level:
                times.append(time)
                level += 1
        return {"time": times}


class Options(ensemble.ModelOptions):
    def create(self, data):
        return Hawkes(data)
