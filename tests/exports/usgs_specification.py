"""What version 3 of the USGS's product specification, their reader and their event page ask of forecast.json."""

FRAMES = "1 Day", "1 Week", "1 Month", "1 Year"


def assert_follows_the_specification(document):
    assert all(type(document[key]) is int for key in ("creationTime", "expireTime", "nextForecastTime"))
    assert document["advisoryTimeFrame"] in FRAMES
    assert document["template"] in ("Mainshock", "Earthquake of Interest", "Swarm")
    assert isinstance(document["injectableText"], str)
    assert document["fractileProbabilities"] == [n / 200 for n in range(2, 199)]
    assert document["barLabels"] == [0, 1, 2, 5, 10, 20, 50, 100, 200, 500]
    assert {3.0, 5.0} <= {each["magnitude"] for each in document["observations"]}
    parameters = document["model"]["parameters"]
    assert all(isinstance(value, int | float | str) for value in parameters.values())
    keys = {"circle": ("CenterLat", "CenterLon", "Radius"), "rectangle": ("MinLat", "MaxLat", "MinLon", "MaxLon")}
    assert {"magMain", *(f"region{key}" for key in keys[parameters["regionType"]])} <= parameters.keys()
    assert document["expireTime"] == max(window["timeEnd"] for window in document["forecast"])
    for window in document["forecast"]:
        assert {3.0, 5.0} <= {each["magnitude"] for each in window["bins"]}
        probabilities = [each["probability"] for each in window["bins"]]
        assert probabilities == sorted(probabilities, reverse=True)
        for each in window["bins"]:
            fractiles = dict(zip(document["fractileProbabilities"], each["fractileValues"], strict=True))
            assert [fractiles[0.025], fractiles[0.5], fractiles[0.975]] == [
                each["p95minimum"],
                each["median"],
                each["p95maximum"],
            ]
        for each in (*window["bins"], window["aboveMainshockMag"]):
            values, bars, probability = each["fractileValues"], each["barPercentages"], each["probability"]
            assert all(type(n) is int for n in (*values, *bars))
            assert (len(values), len(bars), values) == (197, 10, sorted(values))
            shown = 100 if probability > 0.99 else 0 if probability < 0.01 else int(100 * probability + 0.5)
            assert bars[0] == 100 - shown
            assert 94 <= sum(bars) <= 106
