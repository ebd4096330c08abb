"""The pumping plans in the words of an advisory, and as one table."""

import math
from collections.abc import Iterator

from ensemble.report.formatting import printable
from ensemble.report.phrases import Phrases
from ensemble.report.summary_types import PlanRow, Summary
from ensemble.report.wording import TextTable, format_probability
from ensemble.shaking.induced import CITATION

_NAMED_SITES = 3


class PlanWording:
    """Of a summary that has plans."""

    def __init__(self, summary: Summary, say: Phrases) -> None:
        self._plans, self._threshold, self._say = summary["plans"], summary["catalog"]["min_magnitude"] or 0.0, say

    @property
    def heading(self) -> str:
        return self._say("light_heading" if self._plans["lights"] else "plans_heading")

    def table(self) -> TextTable:
        say, rows = self._say, self._plans["rows"]
        header = [say("within"), say("plan"), say("volume_column")]
        header += [say("light_column", light=say(each)) for each in self._plans["lights"]]
        header += [say("largest_column"), say("count_column", magnitude=say.number(self._threshold, "g"))]
        cells = [
            [
                say.horizon(row["horizon"]) if row["plan"] == rows[0]["plan"] else "",
                printable(row["plan"]),
                say.number(row["volume"]),
                *(self._chance(row, light) for light in self._plans["lights"]),
                self._range([self._magnitude(each) for each in row["largest_magnitude"]]),
                self._range([say.number(each) for each in row["count"]]),
            ]
            for row in rows
        ]
        return TextTable(header, cells)

    def key(self) -> str:
        """What the table's columns mean."""
        return " ".join(self._key())

    def _key(self) -> Iterator[str]:
        say, sites = self._say, [printable(each) for each in self._plans.get("sites", ())]
        named = ", ".join(sites) if len(sites) <= _NAMED_SITES else say("all_sites", count=len(sites))
        for light, limits in self._plans["lights"].items():
            causes = []
            if limits["magnitude"] is not None:
                causes.append(say("by_magnitude", magnitude=say.number(limits["magnitude"], "g")))
            if limits["pgv"] is not None:
                causes.append(say("by_pgv", pgv=say.number(limits["pgv"], "g"), sites=named))
            cause = say("or", first=causes[0], last=causes[1]) if len(causes) > 1 else causes[0]
            yield say("light_means", light=say(light), cause=cause)
        if reached := self._reached():
            yield reached
        if sites:
            yield say("pgv_model", model=CITATION, km=say.number(self._plans["depth"], ".1f"))
        yield say("ranges") if self._plans["lights"] else f"{say('ranges')} {say('no_thresholds')}"

    def sentence(self, horizon: str) -> str:
        """Of the worst light."""
        if not self._plans["lights"]:
            return ""
        light, rows = list(self._plans["lights"])[-1], [row for row in self._plans["rows"] if row["horizon"] == horizon]
        chances = (
            self._say("under_plan", chance=self._chance(row, light), plan=printable(row["plan"])) for row in rows
        )
        sentence = self._say("light_chance", light=self._say(light), chances="; ".join(chances))
        return f"{self._reached()} {sentence}".strip()

    def _reached(self) -> str:
        """Of the worst light whose magnitude an observed event has had."""
        largest, say = self._plans.get("largest_so_far", -math.inf), self._say
        for light, limits in reversed(self._plans["lights"].items()):
            if limits["magnitude"] is not None and largest >= limits["magnitude"]:
                return say("light_reached", magnitude=say.number(largest, "g"), light=say(light))
        return ""

    def _chance(self, row: PlanRow, light: str) -> str:
        return self._say.marks(format_probability(row["probability"][light], self._plans["catalogs"]))

    def _magnitude(self, magnitude: float | None) -> str:
        if magnitude is None:
            return f"< {self._say.number(self._threshold, 'g')}"
        return self._say.number(round(magnitude, 1) + 0.0, ".1f")

    def _range(self, texts: list[str]) -> str:
        low, median, high = texts
        return median if low == high else self._say("median_and_range", median=median, low=low, high=high)
