"""The Roman numerals of Modified Mercalli intensity."""

NUMERALS = "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"


def start_of_numeral(numeral: str) -> float:
    """A ShakeMap rounds intensity, so VI begins at 5.5."""
    return NUMERALS.index(numeral) + 0.5
