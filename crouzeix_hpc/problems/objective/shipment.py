"""The objective's code and data as they travel, and how its own process takes them in."""

import io
import linecache
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import import_module
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import spec_from_file_location
from operator import attrgetter
from types import CodeType, ModuleType
from typing import Any, NamedTuple

from ...functions.results import WrongResult


class Source(NamedTuple):
    path: str
    text: str


class _Loader(SourceFileLoader):
    """Runs the text that the driver read. All else about the module is that of its real file."""

    def __init__(self, name: str, source: Source) -> None:
        super().__init__(name, source.path)
        self.text = source.text

    def get_source(self, _name: str) -> str:
        return self.text

    def get_code(self, _name: str) -> CodeType:
        return compile(self.text, self.path, "exec", dont_inherit=True)


def _imported(target: str) -> Callable[..., Any]:
    module_name, _, name = target.partition(":")
    module = import_module(module_name)
    with suppress(AttributeError):
        if callable(function := attrgetter(name)(module)):
            return function
    known = [k for k, v in vars(module).items() if callable(v) and not k.startswith("_")]
    raise WrongResult(f"{module.__file__} has no function `{name}`; it has {known[:20]}")


@dataclass(frozen=True)
class Shipment:
    campaign: str  # a process serves only one, so that the next reads its files afresh
    names: list[str | None]  # of each function, as "module:name"; None for a callable
    pickles: bytes  # of the list of callables, and of the script's definitions
    modules: dict[str, Source]
    folder: str  # the driver's own, against which the objective may open files
    search_path: list[str]  # for what cannot travel, such as a compiled module
    cells: dict[str, str] = field(default_factory=dict)  # a script's or notebook's text
    script: str | None = None
    environment: dict[str, str] = field(default_factory=dict)

    def unpack(self) -> list[Callable[..., Any]]:
        with suppress(OSError):
            os.chdir(self.folder)
        for path, text in [*self.modules.values(), *self.cells.items()]:
            linecache.cache[path] = len(text), None, text.splitlines(True), path
        sys.path += [folder for folder in self.search_path if folder not in sys.path]
        sys.meta_path.insert(0, self)
        callables = []
        if self.pickles:
            pickles = pickle.Unpickler(io.BytesIO(self.pickles))
            callables = pickles.load()
            self._stand_in_for_script(pickles.load())
        return [_imported(name) if name else callables.pop(0) for name in self.names]

    def _stand_in_for_script(self, definitions: dict[str, Any]) -> None:
        """Put the script's definitions into `__main__`, where a pool of processes looks for
        them."""
        if definitions:
            main = ModuleType("__main__")
            vars(main).update(definitions, __file__=self.script, __server__=sys.modules["__main__"])
            sys.modules["__main__"] = main

    def find_spec(self, name: str, _path: object, _target: object = None) -> ModuleSpec | None:
        if not (source := self.modules.get(name)):
            return None
        return spec_from_file_location(name, source.path, loader=_Loader(name, source))
