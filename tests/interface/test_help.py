"""The help texts of everything public: their sections, their types and their examples."""

import doctest
import inspect
import re
import typing

import matplotlib.pyplot as plt
import numpy as np
import pytest

import crouzeix_hpc as cz

FUNCTIONS = [name for name in cz.__all__ if inspect.isfunction(getattr(cz, name))]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_help_names_every_parameter_and_the_signature_has_real_types(name):
    function = getattr(cz, name)
    text = inspect.getdoc(function)
    sections = dict(re.findall(r"^([A-Z][\w ]+)\n-+\n(.*?)(?=^[\w ]+\n-+$|\Z)", text, re.M | re.S))
    assert {"Parameters", "Returns", "Examples"} <= sections.keys()
    entries = re.findall(r"^\w[\w, ]*", sections["Parameters"], re.M)
    parameters = list(inspect.signature(function).parameters)
    assert sorted(re.findall(r"\w+", " ".join(entries))) == sorted(parameters)
    hints = typing.get_type_hints(function)
    assert hints.keys() == {*parameters, "return"} and typing.Any not in hints.values()


@pytest.mark.slow
@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = doctest.DocTestFinder().find(getattr(cz, name), globs={})
    outcome = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    plt.close("all")
    assert outcome.attempted and not outcome.failed


def test_results_show_themselves_briefly():
    A = np.triu(np.ones((12, 12)))
    results = [
        cz.field_of_values(A),
        cz.ratio([0, 1], A),
        cz.ratio(np.ones((900, 3)), A),
        cz.stationarity("z", [[0, 2], [0, 0]]),
        cz.minimize(np.ones(9), A, bfgs={"max_iterations": 50}),
        cz.certify("z", A),
        cz.extremal(A[:3, :3]),
        cz.CampaignResult("<b>", 1, 1, 0.5, []),
    ]
    for result in results:
        assert len(repr(result)) < 260 and "\n" not in repr(result)
        assert "<table>" in (page := result._repr_html_()) and "<b>" not in page
        assert "array>" not in page and len(page) < 2000
    assert f"value={results[1].value!r}" in repr(results[1])
