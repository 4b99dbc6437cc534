"""What `help()` shows: every public name is described, and every example runs as a user would paste it."""

import doctest
import inspect
import pkgutil
import pydoc
import re
from functools import cached_property
from importlib import import_module

import pytest
from matplotlib import pyplot

import dag2est
import dag2est.api
from dag2est.base.documents.displayed import Displayed


def result_classes():
    modules = [import_module(f"dag2est.api.{found.name}") for found in pkgutil.iter_modules(dag2est.api.__path__)]
    classes = [item for module in modules for item in vars(module).values() if inspect.isclass(item)]
    return {item.__name__: item for item in classes if issubclass(item, Displayed) and item is not Displayed}


def members_of(owner):
    return {f"{owner.__name__}.{name}": getattr(owner, name) for name in vars(owner) if not name.startswith("_")}


NAMES = {name: getattr(dag2est, name) for name in dag2est.__all__} | result_classes()
MEMBERS = {name: item for owner in NAMES.values() if inspect.isclass(owner) for name, item in members_of(owner).items()}
PUBLIC = {"dag2est": dag2est} | NAMES | MEMBERS
# Classes are left out: users get their instances from functions, and never call them.
FUNCTIONS = [
    name
    for name, item in PUBLIC.items()
    if inspect.isroutine(item) and not isinstance(item, cached_property)  # which passes for a routine
]


def docstring(name):
    """Its own, since `inspect.getdoc` would give that of a base class."""
    return inspect.cleandoc(PUBLIC[name].__doc__ or "")


def section(name, heading):
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}$", docstring(name), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True)).get(heading, "")


def entries(name, heading):
    """The names that a section lists, each with a type and a description below it."""
    lines = re.findall(r"^([\w*, ]+?)(?: : .+)?\n {4}\S", section(name, heading), flags=re.MULTILINE)
    return [entry.lstrip("*") for line in lines for entry in line.split(", ")]


def example_code(name):
    return "".join(example.source for example in doctest.DocTestParser().get_examples(section(name, "Examples")))


def test_the_returned_classes_and_their_members_are_found():
    assert {"Estimator", "Fit", "Identification", "Diagnostics", "Comparison", "Simulation"} <= set(NAMES)
    assert {"Study.from_dict", "Estimator.plan", "Fit.vcov"} <= set(MEMBERS)
    assert {"compile", "Study.from_dict", "Fit.tidy"} <= set(FUNCTIONS)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_opens_with_one_full_line(name):
    summary = docstring(name).split("\n\n")[0]
    assert summary.endswith(".")
    assert "\n" not in summary


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_argument_has_an_entry(name):
    arguments = [argument for argument in inspect.signature(PUBLIC[name]).parameters if argument != "self"]
    assert entries(name, "Parameters") == arguments


@pytest.mark.parametrize("name", ["dag2est", *NAMES])
def test_each_function_and_class_has_an_example(name):
    assert example_code(name)


@pytest.mark.parametrize("name", MEMBERS)
def test_each_member_has_an_example_or_is_in_that_of_its_class(name):
    owner, member = name.split(".")
    assert example_code(name) or re.search(rf"\.{member}\b", example_code(owner))


@pytest.mark.parametrize("name", [name for name in PUBLIC if ">>>" in docstring(name)])
def test_an_example_runs_alone_in_an_empty_folder(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(docstring(name), {}, name, None, 0)
    output = []
    try:
        result = doctest.DocTestRunner(verbose=False).run(example, out=output.append)
    finally:
        pyplot.close("all")
    assert not result.failed, "".join(output)


def test_help_on_the_package_shows_the_main_path_and_every_name():
    text = pydoc.render_doc(dag2est, renderer=pydoc.plaintext)
    assert "dag2est.compile(study).fit(data)" in text.partition("PACKAGE CONTENTS")[0]
    for name in dag2est.__all__:
        assert docstring(name).splitlines()[0] in text
