"""The posterior of each form, as the record that `kernels.stress_density` evaluates."""

import numpy as np

from ensemble.core.gutenberg_richter import GutenbergRichter
from ensemble.inference.compiled import Compiled, coordinates_of
from ensemble.kernels.stress import DROP, LEVEL, TREND
from ensemble.kernels.stress_density import MARKED_NAMES, LinkedTarget, MarkedTarget
from ensemble.models.stress_release.coordinates import CentredDensity
from ensemble.models.stress_release.forms import Linked, Marked


def compile_marked(density: CentredDensity, form: Marked, narrowest: float) -> Compiled:
    history = form.history
    target = MarkedTarget(
        coordinates_of(density, MARKED_NAMES, density.cube_units),
        time=history.time,
        excess=history.excess,
        release=history.release,
        duration=float(history.duration),
        mean_release=history.means[0],
        limited=form.limited,
        narrowest=narrowest,
    )
    slots = {each.name: MARKED_NAMES.index(each.name) for each in density.model.parameters}
    return Compiled(target, slots, has_gradient=False)


def compile_linked(density: CentredDensity, form: Linked, magnitudes: GutenbergRichter) -> Compiled:
    history = form.history
    slots = {each.name: slot for slot, each in enumerate(density.model.parameters)}
    by_region = np.full((len(form.names), DROP + len(form.names)), -1, np.int64)
    for row, names in zip(by_region, form.names, strict=True):
        row[LEVEL], row[TREND] = slots[names.a], slots[names.b]
        for region, c in names.c.items():
            row[DROP + region] = slots[c]
    target = LinkedTarget(
        coordinates_of(density, list(slots), density.cube_units),
        time=history.time,
        region=history.region,
        release=history.release,
        duration=float(history.duration),
        mean_release=np.array(history.means),
        slots=by_region,
        b_value_slot=slots["b_value"],
        magnitude_span=float(magnitudes.span),
        magnitude_step=float(magnitudes.step),
        total_excess=float(magnitudes.total),
    )
    return Compiled(target, slots, has_gradient=True)
