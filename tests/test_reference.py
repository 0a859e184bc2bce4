"""Every public callable has a numpydoc docstring that is complete, with an example that runs."""

import doctest
import inspect
import shutil

import pytest
from numpydoc.docscrape import NumpyDocString

import lovflow
from tests.formats.mock_services import SBDB, MockServices, Reply
from tests.formats.samples import sbdb
from tests.helpers import ROOT


def public(module, prefix):
    """Yield the name of each public callable of a module and the callable, and so for the methods of its classes."""
    for name in module.__all__:
        thing = getattr(module, name)
        if inspect.ismodule(thing):
            yield from public(thing, f"{prefix}{name}.")
            continue
        yield prefix + name, thing
        for key, member in vars(thing).items() if inspect.isclass(thing) else ():
            if inspect.isfunction(member) and not key.startswith("_"):
                yield f"{prefix}{name}.{key}", member


PUBLIC = dict(public(lovflow, ""))


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring(name):
    thing = PUBLIC[name]
    sections = NumpyDocString(inspect.getdoc(thing))
    assert sections["Summary"]
    assert any(">>>" in line for line in sections["Examples"])
    if inspect.isclass(thing) and issubclass(thing, BaseException):
        return
    described = {each.strip(" *") for entry in sections["Parameters"] if entry.desc for each in entry.name.split(",")}
    assert described == set(inspect.signature(thing).parameters) - {"self"}
    assert inspect.isclass(thing) or sections["Returns"]


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_example(name, tmp_path, monkeypatch, small_store):
    """The examples run in a folder that has `catalogs` and the README's store, here with a shorter horizon."""
    shutil.copytree(small_store, tmp_path / "results.zarr")
    shutil.copytree(ROOT / "catalogs", tmp_path / "catalogs")
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    if name == "verify":
        pytest.importorskip("assist")
    with MockServices() as services:
        services.reply(SBDB, Reply(sbdb(des="2017 WT28")), des="2017 WT28")
        for variable, value in services.environment.items():
            monkeypatch.setenv(variable, value)
        outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(example)
    assert outcome.attempted
    assert not outcome.failed
