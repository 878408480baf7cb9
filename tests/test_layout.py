"""What the layout promises, beyond the import layers that ``make lint`` checks."""

import ast
import inspect
import tomllib
from collections import Counter

from needs import ROOT

import hvactwin
import hvactwin.extend

SETUPTOOLS = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
SOURCES = {
    ".".join((package, *path.relative_to(ROOT / folder).parts)): path
    for package, folder in SETUPTOOLS["package-dir"].items()
    for path in (ROOT / folder).rglob("*.py")
}


def test_every_folder_of_source_is_a_package_of_the_wheel():
    packages = {name.rsplit(".", 2)[0] for name in SOURCES}
    assert packages == set(SETUPTOOLS["packages"])
    assert {f"{package}.__init__.py" for package in packages} <= SOURCES.keys()


def test_no_two_classes_share_a_name():
    nodes = (node for path in SOURCES.values() for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert len(names) > 100 and [name for name, count in names.items() if count > 1] == []


def test_exports_are_in_the_reference_and_document_their_parameters():
    reference = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    for module in (hvactwin, hvactwin.extend):
        for name in module.__all__:
            thing = getattr(module, name)
            assert f"`{name}" in reference, name
            if inspect.isfunction(thing):
                for heading in (*inspect.signature(thing).parameters, "Returns", *["Raises"] * (module is hvactwin)):
                    assert f" {heading}:" in thing.__doc__, (name, heading)


def test_compiled_functions_call_only_inlined_ones():
    """Numba optimises any other callee once more for its cache, so a first run would round unlike the later ones."""
    inlined = {}
    for path in SOURCES.values():
        functions = (
            one for one in ast.parse(path.read_text(encoding="utf-8")).body if isinstance(one, ast.FunctionDef)
        )
        compiled = {one.name: one for one in functions if "njit" in "".join(map(ast.unparse, one.decorator_list))}
        used = {node.id for one in compiled.values() for node in ast.walk(one) if isinstance(node, ast.Name)}
        for name in used & compiled.keys():
            inlined[path.name, name] = "inline='always'" in ast.unparse(compiled[name].decorator_list[0])
    assert inlined and [callee for callee, is_inlined in inlined.items() if not is_inlined] == []
