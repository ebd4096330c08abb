"""Stress release (Vere-Jones, 1978): the rate grows as stress builds up, and each event takes some away."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Literal, Self

from pydantic import model_validator

from ensemble.catalog.catalog import COLUMNS, Catalog
from ensemble.catalog.observations import YEAR, Observations
from ensemble.core.gutenberg_richter import GutenbergRichter
from ensemble.errors import InputError
from ensemble.inference.priors import Prior
from ensemble.io.read import read_catalog
from ensemble.models.stress_release.forms import Linked, Marked
from ensemble.models.stress_release.history import StressHistory
from ensemble.models.stress_release.model import StressRelease
from ensemble.models.table import ModelTable
from ensemble.settings import Choice


class StressReleaseOptions(ModelTable):
    family = "stress_release"

    marks: Literal["limited", "exponential", "none"] | None = None
    """By default "limited", or "none" with regions."""
    regions: str | None = None
    transfer: bool = True
    max_magnitude: float | None = None
    start_shifts: tuple[float, ...] = ()

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.regions and self.marks not in (None, "none"):
            raise ValueError("linked regions have no marks. Remove marks, or regions.")
        if self.regions in COLUMNS:
            raise ValueError(f"regions names a column of labels, and {self.regions} is not one. Add such a column.")
        if not self.regions and not self.transfer:
            raise ValueError("transfer is between regions. Name their column in regions, or remove transfer.")
        if self.max_magnitude is not None and self._marked:
            raise ValueError('max_magnitude is for marks = "none". Set that, or remove max_magnitude.')
        if any(shift <= 0 for shift in self.start_shifts):
            raise ValueError("start_shifts are years after catalog.start. Make that the earliest start.")
        return self

    @property
    def _marked(self) -> bool:
        return not self.regions and self.marks != "none"

    def read(self, source: object, options: Mapping[str, Any]) -> Catalog:
        return read_catalog(source, **options, extra=[self.regions] if self.regions else [])

    def fallbacks(self, observations: Observations) -> Iterator[Choice]:
        if not self._marked:
            yield from super().fallbacks(observations)

    def build(self, observations: Observations, priors: Mapping[str, Prior]) -> StressRelease:
        model = self._build(observations, priors)
        if not len(observations.events):
            return model
        shifted = {years: self._shifted(model, priors, years) for years in sorted(self.start_shifts)}
        return replace(model, shifted=shifted)

    def _build(self, observations: Observations, priors: Mapping[str, Prior]) -> StressRelease:
        history = StressHistory.of(observations, self.regions)
        if self._marked:
            marked = Marked(history, limited=self.marks != "exponential")
            return StressRelease(observations, marked.parameters(priors), None, marked)
        linked = Linked(history, self.transfer)
        magnitudes = GutenbergRichter.of(observations, self.max_magnitude)
        return StressRelease(observations, linked.parameters(priors), magnitudes, linked)

    def _shifted(self, model: StressRelease, priors: Mapping[str, Prior], years: float) -> StressRelease:
        data = model.observations
        if years * YEAR <= data.time[-1]:
            later = self._build(replace(data, start=data.timestamp(years * YEAR)), priors)
            if later.form.history.labels == model.form.history.labels:
                return later
        where = " in some region" if self.regions else ""
        raise InputError(f"[model]: a start {years:g} years later leaves no events{where}. Lower start_shifts.")
