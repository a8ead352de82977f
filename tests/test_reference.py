"""Every public function and estimator documents its arguments and result, and has an example that runs."""

import doctest
import inspect

import pytest
from sklearn.base import BaseEstimator

import nprlit

PUBLIC = {name: getattr(module, name) for module in (nprlit, nprlit.datasets) for name in module.__all__}
FUNCTIONS = [name for name, item in PUBLIC.items() if inspect.isfunction(item)]
CLASSES = [name for name, item in PUBLIC.items() if inspect.isclass(item) and not issubclass(item, Exception)]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_documents_its_arguments_and_result(name):
    text, signature = inspect.getdoc(PUBLIC[name]), inspect.signature(PUBLIC[name])
    assert [argument for argument in signature.parameters if argument not in text] == []
    assert signature.return_annotation is None or "Returns\n-------" in text


@pytest.mark.parametrize("name", FUNCTIONS + CLASSES)
def test_the_example_runs_and_prints_what_it_says(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    item = PUBLIC[name]
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(item), {}, name, None, None)
    assert example.examples or not (inspect.isfunction(item) or issubclass(item, BaseEstimator))
    report = []
    outcome = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example, out=report.append)
    assert not outcome.failed, "".join(report)
