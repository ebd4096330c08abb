"""A renewal process observed through uncertain dates (Werner, Ide and Sornette, 2011)."""

from ensemble.models.renewal.options import RenewalOptions

__all__ = ["RenewalOptions"]
