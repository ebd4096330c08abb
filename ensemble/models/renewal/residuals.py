"""Residuals of a record whose dates are uncertain."""

from ensemble.inference.parameters import Values
from ensemble.models.renewal.filters import assimilate
from ensemble.models.renewal.model import Renewal
from ensemble.streams import Stream

_PARTICLES = 4096  # at most


def rescaled_waits(model: Renewal, values: Values) -> list[float] | None:
    """Each wait is -log of the probability of a later stated date, given the stated dates before it.

    Under the model these are exponential, whatever the errors. With exact dates they are the integrated hazard.
    """
    record = model.record
    distribution = model.family.distribution(values)
    particles = min(model.options.particles, _PARTICLES) if record.spread.any() else 1
    rng = Stream(0).generator()
    state = assimilate(distribution, record.part(slice(1)), particles, rng)
    waits = []
    for event in range(1, len(record.dates)):
        # The stated date is later if the true one is later than this date plus its error.
        levels = (rng.permutation(particles) + 0.5) / particles
        shifted = state._replace(dates=state.dates - record.error_quantiles(event, levels))
        waits.append(-shifted.log_survival(distribution, float(record.dates[event])))
        state = assimilate(distribution, record.part(slice(event + 1)), particles, rng, earlier=state)
        if state.collapsed_at is not None:
            return None  # /filter warns of it
    return waits
