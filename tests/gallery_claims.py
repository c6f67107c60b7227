"""What the text of each example claims, checked on the names that its code leaves behind.

`make docs` checks them as it runs the gallery, and test_docs.py does so without Sphinx.
"""

from pathlib import Path

from numpy.testing import assert_allclose


def tutorial(names):
    assert names["moves"] > 0.95
    assert names["full"].get_fitted_params()["alpha"] == 0
    assert 0.86 < sum(names["covered"]) / len(names["covered"]) < 0.94

    p_values = names["p_values"]
    assert p_values["TV-FI beats FI"][10] < 0.05 < p_values["TV-FI beats FI"][1]
    assert (p_values["TV-FI+ beats FI+"] > 0.05).all()
    assert (p_values["FI+ beats ARMA+"] > 0.05).all()
    scores = names["result"].scores
    assert_allclose(scores["FI+"].mean() / scores["TV-FI"].mean(), 0.94, atol=0.01)


def risk(names):
    assert names["table"].loc["leverage", "p_value"] > 0.05
    result = names["result"]
    assert (result.breaches().filter(like="p_value") > 0.05).all(axis=None)
    for benchmark in ("GJR", "constant"):
        assert result.compare("long memory", benchmark).loc[10, "p_value"] > 0.05


def portfolio(names):
    shortfall = names["shortfall"]
    assert 0.6 < shortfall(names["shuffled"]) / shortfall(names["together"]) < 0.73
    means = names["table"]["mean"]
    assert_allclose(means.drop("__total").sum(), means["__total"])


def climate(names):
    trends = names["trends"]
    assert_allclose(trends["estimate"], 0.15, atol=0.02)
    widths = trends["upper"] - trends["lower"]
    assert widths["posterior"] > 1.5 * widths["Wald"]
    assert trends.loc["posterior", "lower"] > 0
    filled = names["filled"]
    assert (names["y"][filled.index] > filled["upper"]).sum() > 1


def regressors(names):
    effects = names["auto"].get_fitted_params()["regressors"]["effect"]
    assert_allclose(effects, [4, -0.3, 0], rtol=0.1, atol=0.01)
    rows = names["rows"]
    assert rows["Auto, weather known"]["CRPS, day 1"] < rows["Auto, no X"]["CRPS, day 1"] / 3


def public_holidays(names):
    effects = names["auto"].get_fitted_params()["holidays"]["effect"]
    assert set(effects.index[effects.abs() > 10]) == {
        *("1 January", "1 May", "24 December", "25 December"),
        *("2 days before Easter Sunday", "1 day after Easter Sunday"),
    }
    assert len(effects) == 7  # the text explains the false one
    market = names["found"]["effect"]
    assert market.idxmin() == "24 December"
    assert (market[["11 November", "1 day after the fourth Thursday of November"]] < 0).all()


def pipeline(names):
    assert (names["pipeline"].predict_interval([1]) > 0).all(axis=None)


def compare_forecasters(names):
    assert names["test"].pvalue < 0.05


def grid_search(names):
    assert names["search"].best_params_["innovations"] == "empirical"


def monte_carlo(names):
    """These are the figures of docs/reproduction.md."""
    assert_allclose(names["errors"], [[0.0834, 0.0919], [0.0891, 0.1400]], atol=1e-3)


CHECKS = {
    check.__name__: check
    for check in (
        *(tutorial, risk, portfolio, climate, regressors, public_holidays),
        *(pipeline, compare_forecasters, grid_search, monte_carlo),
    )
}

# sphinx-gallery shows an example's names only to its image scrapers, and says when the example has
# ended only to the functions that reset modules. So one of each is needed.
_NAMES = {}


def keep_names(block, variables, configuration):
    _NAMES[Path(variables["src_file"]).stem] = variables["example_globals"]
    return ""


def check_example(configuration, file_name, when):
    example = Path(file_name or "").stem
    if when == "after" and example in CHECKS:
        try:
            CHECKS[example](_NAMES.pop(example))
        except AssertionError as error:  # Sphinx shows only the message
            command = f"pytest tests/test_docs.py -k {example}"
            raise AssertionError(f"A claim of {file_name} fails. See why: {command}") from error
