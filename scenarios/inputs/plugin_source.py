"""What can be learnt of a plug-in from its files, without running them."""

import ast
import hashlib
import importlib.util
import inspect
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path


def search_folders(folder: Path) -> list[str]:
    """Where a module is looked for after the installed packages."""
    return [str(folder.resolve()), str(Path.cwd())]


def find_module(module: str, folder: Path) -> ModuleSpec | None:
    """Find a module's spec. Unlike ``importlib.util.find_spec``, this imports no parent package."""
    top, *inner = module.split(".")
    try:
        spec = importlib.util.find_spec(top) or PathFinder.find_spec(top, search_folders(folder))
    except (ImportError, ValueError):
        return None
    for name in inner:
        spec = spec and PathFinder.find_spec(name, list(spec.submodule_search_locations or ()))
    return spec


def lacks(spec: ModuleSpec, name: str, methods: tuple[str, ...]) -> list[str]:
    """Which of the class ``name`` and its ``methods`` the source surely does not define. Raises ``SyntaxError``."""
    if not spec.origin or not spec.origin.endswith(".py"):
        return []
    source = Path(spec.origin).read_bytes()
    tree = ast.parse(source, spec.origin)
    defined = _names_bound(tree)
    if name not in defined and not defined & {"*", "__getattr__"}:
        return [name]
    for node in tree.body:
        if isinstance(node, ast.ClassDef) and node.name == name and not node.bases and not node.decorator_list:
            return [method for method in methods if method not in defined]
    return []


def _names_bound(tree: ast.AST) -> set[str]:
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.ClassDef | ast.FunctionDef):
            names.add(node.name)
        elif isinstance(node, ast.alias):
            names.add(node.asname or node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            names.add(node.id)
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            names.add(node.attr)
    return names


def source_digest(module: str, name: str, folder: Path) -> str:
    """SHA-256 of a plug-in's code. If it is defined in the running script or notebook, only its class counts."""
    if module != "__main__":
        codes = [code for _, code in sorted(own_sources(module, folder).items())]
        return hashlib.sha256(b"".join(codes)).hexdigest()
    with suppress(OSError, TypeError, AttributeError):
        return hashlib.sha256(inspect.getsource(getattr(sys.modules[module], name)).encode()).hexdigest()
    return "no source"


def own_sources(module: str, folder: Path) -> dict[Path, bytes]:
    """The code of the module's whole package, and of what that imports from the folder in which it lies."""
    sources: dict[Path, bytes] = {}
    waiting = [find_module(module.partition(".")[0], folder)]
    while waiting:
        for root, path in _python_files(waiting.pop()):
            if path in sources:
                continue
            sources[path] = path.read_bytes()
            if root.name in ("site-packages", "dist-packages"):
                continue
            with suppress(SyntaxError, ValueError):
                tree = _without_main_block(ast.parse(sources[path]))
                sources[path] = ast.dump(tree).encode()
                waiting += [PathFinder.find_spec(top, [str(root)]) for top in _imported_packages(tree)]
    return sources


def _python_files(spec: ModuleSpec | None) -> Iterator[tuple[Path, Path]]:
    """Yield each source file of a module or package, after the folder that its top-level module lies in."""
    if spec and spec.submodule_search_locations:
        for package in map(Path, spec.submodule_search_locations):
            yield from ((package.parent, path) for path in package.rglob("*.py"))
    elif spec and spec.origin and Path(spec.origin).is_file():
        yield Path(spec.origin).parent, Path(spec.origin)


def _without_main_block(tree: ast.Module) -> ast.Module:
    """Drop the ``__main__`` block, which does not run on import, and is where a user adds ``resume=True``."""
    tree.body = [node for node in tree.body if not (isinstance(node, ast.If) and "__main__" in ast.dump(node.test))]
    return tree


def _imported_packages(tree: ast.Module) -> set[str]:
    modules = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            modules.append(node.module)
    return {module.partition(".")[0] for module in modules} - {"hvactwin"}
