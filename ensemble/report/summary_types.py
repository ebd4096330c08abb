"""What `Result.summary()` and `--json` give. A number that is not finite is None, and a time is text or a number."""

from typing import Literal, NotRequired, Required, TypedDict

from ensemble.scoring.mainshock_record import MainshockRecord
from ensemble.scoring.record import BacktestRecord
from ensemble.scoring.residuals import ResidualChecks

Verdict = Literal["below", "within", "above"]


class CatalogSummary(TypedDict):
    files: list[str]
    read: int
    fitted: int
    history: int
    skipped: dict[str, int]
    left_out: dict[str, int]
    start: str | float
    end: str | float
    time_unit: Literal["seconds", "minutes", "hours", "days", "years"] | None
    origin: NotRequired[list[float]]
    min_magnitude: float | None
    magnitude_step: float


class FitSummary(TypedDict, total=False):
    method: Required[str]
    maximum_found: bool
    log_likelihood: float | None
    aic: float | None
    bic: float | None
    log_evidence: float | None
    log_evidence_error: float | None
    chains: int
    draws: int
    likelihood_error: float
    divergences: int
    supercritical_share: float
    background_share: float


class ParameterSummary(TypedDict, total=False):
    long_name: Required[str]
    units: Required[str]
    mle: float | None
    standard_error: float | None
    mean: float
    sd: float
    median: float
    lower: float
    upper: float
    r_hat: float | None
    ess_bulk: float | None
    ess_tail: float | None
    converged: bool


class SequenceSummary(TypedDict):
    """It also has the other single numbers of /sequence."""

    mainshock_time: str | float
    mainshock_magnitude: float
    mainshock_longitude: float
    mainshock_latitude: float
    mainshock_depth: float | None
    days_since: float
    zone_longitude: float
    zone_latitude: float
    zone_radius: float
    aftershocks: int
    largest_aftershock: float | None
    is_swarm: NotRequired[bool]


class Outcome(TypedDict, total=False):
    """Empty until it is known."""

    observed: int
    happened: bool
    verdict: Verdict | None
    incomplete: bool
    tail_probability: float


class ForecastRow(Outcome):
    horizon: str
    magnitude: float | None
    probability: float
    probability_error: NotRequired[float]
    expected_count: NotRequired[float]
    count_lower: NotRequired[int]
    count_median: NotRequired[int]
    count_upper: NotRequired[int]
    extrapolated: NotRequired[bool]


class ForecastSummary(TypedDict):
    """It also has the other attributes of /forecast."""

    issued: str | float
    catalogs: int
    capped_catalogs: NotRequired[int]
    max_magnitude: NotRequired[float]
    max_events: int
    rows: list[ForecastRow]
    larger: NotRequired[dict[str, float]]
    """By horizon, the probability of an event at least as large as the mainshock."""
    larger_outcomes: NotRequired[dict[str, Outcome]]


class SiteSummary(TypedDict):
    name: str
    longitude: float
    latitude: float
    vs30: float
    ten_percent_level: dict[str, float | None]
    vs30_source: str


class ShakingRow(TypedDict):
    site: str
    horizon: str
    level: float
    probability: float
    probability_error: float | None


class ShakingSummary(TypedDict):
    vs30_ranges: dict[str, list[float]]
    kinds: dict[str, int]
    measure: str
    period: NotRequired[float]
    tectonic_setting: str
    ground_motion: str
    caveats: list[str]
    catalogs: int
    map_catalogs: int
    min_magnitude: float
    smallest_magnitude: float
    margin_km: float
    units: str
    horizons: list[str]
    levels: list[float]
    resolved_range: list[float]
    vs30_range: list[float]
    sites: list[SiteSummary]
    rows: list[ShakingRow]


class PlanRow(TypedDict):
    horizon: str
    plan: str
    volume: float
    """In m^3, that is still to be injected."""
    count: list[int]
    largest_magnitude: list[float | None]
    """These two are the 2.5% quantile, the median and the 97.5% quantile. None is for no event."""
    probability: dict[str, float]
    """Of each light."""


class PlansSummary(TypedDict, total=False):
    catalogs: Required[int]
    lights: Required[dict[str, dict[str, float | None]]]
    """The `magnitude` and the `pgv` of each."""
    rows: Required[list[PlanRow]]
    largest_so_far: float
    """The magnitude of the largest fitted event."""
    sites: list[str]
    depth: float


class MapScores(TypedDict):
    horizon: str
    magnitude: float
    cells: int
    expected_cells: float
    log_score: float
    brier_score: float
    poisson_expected_cells: float
    poisson_log_score: float
    poisson_brier_score: float


class ScoreSummary(TypedDict, total=False):
    """`rows` for a model that is scored by its maps, and the others for one with an intensity."""

    rows: list[MapScores]
    events: int
    expected_events: float
    temporal: float | None
    spatial: float | None


class Summary(TypedDict, total=False):
    """Only the stages that were finished appear."""

    model: Required[str]
    complete: Required[bool]
    catalog: CatalogSummary
    fit: FitSummary
    parameters: dict[str, ParameterSummary]
    sequence: SequenceSummary
    forecast: ForecastSummary
    plans: PlansSummary
    event_size: str
    shaking: ShakingSummary
    score: ScoreSummary
    mainshock_backtest: MainshockRecord
    backtest: BacktestRecord
    residuals: ResidualChecks
    choices: dict[str, dict[str, str]]
    notes: list[str]
    advisory: list[str]
    """What the model adds to the advisory's account of what happened."""
    warnings: list[str]
