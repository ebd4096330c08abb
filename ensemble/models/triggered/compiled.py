"""The posterior of etas, as the record that `kernels.etas_density` evaluates."""

from ensemble.inference.compiled import Compiled, Wanted, coordinates_of
from ensemble.inference.density import Density
from ensemble.inference.priors import LogNormal
from ensemble.inference.truncated import TruncatedNormalDensity
from ensemble.kernels.etas_density import EtasTarget, evaluate_etas
from ensemble.kernels.etas_parameters import NAMES, EtasConstants, Magnitudes
from ensemble.kernels.targets import IndirectTarget
from ensemble.kernels.truncated import Truncation
from ensemble.models.productivity import LIFETIME
from ensemble.models.triggered.feature import Feature
from ensemble.models.triggered.features.sequences import Sequences
from ensemble.models.triggered.model import Triggered


def compile_etas(model: Triggered, min_width2: float, density: Density, wanted: Wanted) -> Compiled | None:
    """None if the model or its density has a part that the kernel does not know."""
    if model.condensed is None or not density.priors or type(density) not in (Density, TruncatedNormalDensity):
        return None
    names = [each.name for each in model.parameters]
    if not set(names) <= set(NAMES) or not all(map(_is_known, model.features)):
        return None
    under_ceiling = -1
    if (ceiling := model.ceiling) is not None:
        under_ceiling = [each.name for each in density.free].index(ceiling.name)
        if not isinstance(density.free[under_ceiling].distribution, LogNormal):
            return None

    share = next((each.share for each in model.features if isinstance(each, Sequences)), 0.0)
    coordinates = coordinates_of(density, NAMES, [0.0] * len(density.free))
    truncation = density.truncation if isinstance(density, TruncatedNormalDensity) else Truncation()
    law = model.magnitudes
    magnitudes = Magnitudes(float(law.step), float(law.span), float(law.count), float(law.total))
    target = EtasTarget(
        coordinates,
        truncation,
        under_ceiling,
        EtasConstants(magnitudes, "k" in names, share, float(min_width2), LIFETIME),
        *model.condensed,
        log_constant=float(model.log_constant),
        with_likelihood=wanted is not Wanted.PRIOR,
        with_gradient=wanted is Wanted.GRADIENT,
    )
    slots = {name: NAMES.index(name) for name in names}
    return Compiled(IndirectTarget.of(evaluate_etas, target), slots, has_gradient=target.with_gradient)


def _is_known(feature: Feature) -> bool:
    """Whether it is `sequences`, or leaves the coefficients and the priors alone."""
    own = type(feature)
    return own is Sequences or (own.adjust_coefficients is Feature.adjust_coefficients and feature.ceiling is None)
