"""Packing the objective's code, so that it runs on a worker that has none of the user's files.

Installed packages are expected there. Every other module that the objective imports travels as
source, and a callable from a script or a notebook travels by cloudpickle.
"""

import ast
import dis
import hashlib
import io
import linecache
import os
import site
import sys
import sysconfig
import tokenize
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

from ...errors import InputError
from ...files import local_path, read_text
from .shipment import Shipment, Source

MAX_SHIPPED_BYTES = 50_000_000
# Every task carries the shipment, so modules that hold more than this are first imported afresh.
_SMALL_BYTES = 1_000_000


class Packed(NamedTuple):
    shipments: list[Shipment]  # to be tried in this order
    files: str  # a digest of the user's modules, which ignores comments and layout


@cache
def _installed_folders() -> list[Path]:
    paths = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    paths += [*site.getsitepackages(), site.getusersitepackages(), str(Path(__file__).parents[2])]
    return [Path(path).resolve() for path in paths]


def _is_installed(path: Path) -> bool:
    path = path.resolve()
    return "site-packages" in path.parts or any(map(path.is_relative_to, _installed_folders()))


def read_source(path: Path) -> Source:
    with suppress(OSError, SyntaxError, UnicodeError), tokenize.open(path) as file:
        if "\0" not in (text := file.read()):
            return Source(str(path), text)
    return Source(str(path), read_text(path))  # which also takes UTF-16, and names what is wrong


def _imports(source: Source, package: str) -> Iterator[str]:
    """Yield every name that an import statement may mean as a module."""
    with suppress(SyntaxError):  # importing it will show where
        for node in ast.walk(ast.parse(source.text)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                above = package.rsplit(".", node.level - 1)[0] if node.level else ""
                module = ".".join(filter(None, [above, node.module]))
                yield from (module, *(f"{module}.{alias.name}" for alias in node.names))


class _Collector:
    """Follows import statements through the user's own modules, and runs none of them."""

    def __init__(self, folders: list[Path]) -> None:
        self.folders = list(map(str, folders))
        self.modules = dict[str, Source]()

    def locate(self, name: str) -> Path | None:
        """Find the module's file. A folder without __init__.py is given as if it had one."""
        parent, _, last = name.rpartition(".")
        spec = None
        if not parent:
            spec = PathFinder.find_spec(name, self.folders)
            if not (spec and spec.origin):  # a bare folder must not hide an installed module
                with suppress(ImportError, ValueError):
                    spec = find_spec(name) or spec
        elif (above := self.locate(parent)) and above.name == "__init__.py":
            spec = PathFinder.find_spec(last, [str(above.parent)])
        if spec and not spec.origin and spec.submodule_search_locations:
            return Path(next(iter(spec.submodule_search_locations)), "__init__.py")
        return Path(spec.origin) if spec and spec.origin and spec.origin.endswith(".py") else None

    def add(self, name: str, path: Path | None = None) -> None:
        if not name or name in self.modules or name == "__main__":
            return
        if path is None:
            path = self.locate(name)
            if path is None or _is_installed(path):
                return
        is_package = path.name == "__init__.py"
        is_bare = is_package and not path.exists()
        source = self.modules[name] = Source(str(path), "") if is_bare else read_source(path)
        parent = name.rpartition(".")[0]
        for imported in (parent, *_imports(source, name if is_package else parent)):
            self.add(imported)


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return lru_cache(**options)(function)


class _Pickler(cloudpickle.Pickler):
    """Notes the modules that the pickle will need, the files of the code in it, and what it takes
    from the script."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.needs = set[str]()
        self.files = set[str]()
        self.definitions = dict[str, Any]()

    def reducer_override(self, obj: Any) -> Any:
        is_cached = isinstance(obj, type(cache(len)))
        if isinstance(obj, ModuleType):
            self.needs.add(obj.__name__)
        elif isinstance(obj, CodeType):
            self.files.add(obj.co_filename)
            module = ""
            for step in dis.get_instructions(obj):
                if step.opname == "IMPORT_NAME":
                    module = step.argval
                if "IMPORT" in step.opname:
                    self.needs |= {module, f"{module}.{step.argval}"}
        elif callable(obj) and isinstance(home := getattr(obj, "__module__", None), str):
            self.needs.add(home)
            name = obj.__qualname__ if is_cached or isinstance(obj, type | FunctionType) else ""
            if home == "__main__" and getattr(sys.modules[home], name, None) is obj:
                self.definitions[name] = obj
            # Pickle knows a cached function only by its name, which may mean nothing elsewhere.
            by_value = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
            if is_cached and (home in by_value or "<locals>" in name):
                return _cached, (obj.__wrapped__, obj.cache_parameters())
        return super().reducer_override(obj)


def _search_path() -> list[str]:
    folders = (os.path.abspath(folder) for folder in sys.path)
    return [folder for folder in folders if not _is_installed(Path(folder))]


def _pack_callables(functions: list[Callable[..., Any]], campaign: str) -> Shipment:
    pickler = _Pickler(data := io.BytesIO())
    collector = _Collector([])
    try:
        pickler.dump(functions)
        pickler.dump(dict(pickler.definitions))
    except Exception as error:
        raise InputError(
            f"the objective cannot be sent to the workers ({error}). Open files, locks and "
            "connections inside it, or name it as FILE.py:NAME"
        ) from None
    for name in sorted(pickler.needs):
        collector.add(name)
    jax = sys.modules.get("jax")  # its precision is a setting of the process
    return Shipment(
        *(campaign, [], data.getvalue(), collector.modules, os.getcwd(), _search_path()),
        cells={name: "".join(linecache.getlines(name)) for name in sorted(pickler.files)},
        script=getattr(sys.modules["__main__"], "__file__", None),
        environment={"JAX_ENABLE_X64": "1"} if jax and jax.config.jax_enable_x64 else {},
    )


def _pack_with_state(functions: list[Callable[..., Any]], plain: Shipment) -> Shipment | None:
    """Pack the user's modules as they are in memory, where a script may have changed them."""
    names = plain.modules.keys() & sys.modules.keys() - cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in names]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        return _pack_callables(functions, plain.campaign) if modules else None
    except (InputError, ValueError):
        return None
    finally:
        for module in modules:
            with suppress(ValueError):
                cloudpickle.unregister_pickle_by_value(module)


def _pack_named(spec: str, folder: Path, campaign: str) -> tuple[Shipment, list[Source]]:
    """Pack a function that is given by name. Also returns its module's source if that is
    installed."""
    place, _, name = spec.rpartition(":")
    installed = []
    if place.lower().endswith(".py"):
        path = local_path(place if place[0] == "~" else folder / place, "the objective")
        collector = _Collector([path.parent])
        module = path.stem
        # A file named like a library must not hide that from other libraries.
        with suppress(ImportError, ValueError):
            other = find_spec(module.partition(".")[0])
            is_taken = other and (not other.has_location or _is_installed(Path(other.origin or "")))
            if is_taken or "." in module:
                module = "user_objective"
        collector.add(module, path)
    else:
        collector = _Collector([folder, Path.cwd()])
        module = place
        if not (found := collector.locate(place)):
            raise InputError(
                f"the objective {spec!r} names no module that is installed or lies in {folder}; "
                f"for a file, write {place}.py:{name}"
            )
        collector.add(place)
        installed = [] if place in collector.modules else [read_source(found)]
    search_path = [*map(os.path.abspath, collector.folders), *_search_path()]
    names: list[str | None] = [f"{module}:{name}"]
    return Shipment(campaign, names, b"", collector.modules, os.getcwd(), search_path), installed


def _joined(parts: list[Shipment], names: list[str | None]) -> Shipment:
    """Join shipments into one. Only the first may have pickles."""
    modules: dict[str, Source] = {}
    for name, source in (item for part in parts for item in part.modules.items()):
        if modules.setdefault(name, source).text != source.text:
            paths = f"{modules[name].path} and {source.path}"
            raise InputError(f"{paths} would both be the module {name}; rename one")
    search_path = list(dict.fromkeys(folder for part in parts for folder in part.search_path))
    return replace(parts[0], names=names, modules=modules, search_path=search_path)


def _size(shipment: Shipment) -> int:
    return len(shipment.pickles) + sum(len(source.text) for source in shipment.modules.values())


def _digest(sources: list[Source], name: str) -> str:
    """Compute a checksum of the code. Stores keep it, so its recipe must not change."""
    texts = [source.text for source in sources]
    for k, text in enumerate(texts):
        with suppress(SyntaxError):
            texts[k] = ast.unparse(ast.parse(text))
    whole = "".join(f"{part}\0" for part in (*texts, "str", repr(name)))
    return hashlib.sha256(whole.encode(errors="replace")).hexdigest()[:16]


def pack(functions: list[Any], folder: Path, campaign: str) -> Packed:
    """Pack the objective and the constraints, each of which is a callable or a name."""
    specs = [f for f in functions if not callable(f)]
    callables = list(filter(callable, functions))
    for spec in specs:
        if spec.startswith("<python>"):
            key = "objective" if spec == functions[0] else "function"
            raise InputError(f"`{key}` {spec} was a Python function; give that function again")
    found = {spec: _pack_named(spec, folder, campaign) for spec in specs}
    names = [None if callable(each) else found[each][0].names[0] for each in functions]
    named = [shipment for shipment, _ in found.values()]
    pickled = [_pack_callables(callables, campaign)] if callables else []
    plain = _joined([*pickled, *named], names)
    shipments = [plain]
    if callables and (with_state := _pack_with_state(callables, pickled[0])):
        with_state = _joined([with_state, *named], names)
        if _size(with_state) <= MAX_SHIPPED_BYTES:
            has_much_state = _size(with_state) - _size(plain) > _SMALL_BYTES
            shipments = [plain, with_state] if has_much_state else [with_state, plain]
    if _size(plain) > MAX_SHIPPED_BYTES:
        raise InputError(
            f"the objective and its data take {_size(plain) / 1e6:.0f} MB, and the limit is "
            f"{MAX_SHIPPED_BYTES // 10**6}. Let it load its data from a file"
        )
    sources = [source for _, source in sorted(plain.modules.items())]
    sources += [source for _, installed in found.values() for source in installed]
    return Packed(shipments, _digest(sources, ",".join(spec.rpartition(":")[2] for spec in specs)))
