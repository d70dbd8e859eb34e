"""Entry points that work inside a project with a `flows` or `pipelines` of its own.

Importing this package puts such a project's folder last on the path. Child processes, such as local
Dask workers, inherit that order.
"""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

_PACKAGES = ("flows", "granular", "pipelines")
_HOME = Path(__file__).resolve().parent.parent


def _is_foreign(spec: ModuleSpec | None) -> bool:
    """A folder without `__init__.py` has no origin, and hides nothing."""
    if spec is None or spec.origin is None:
        return False
    return Path(spec.origin).resolve() != (_HOME / spec.name / "__init__.py").resolve()


def _hides_ours(folder: str) -> bool:
    return any(_is_foreign(PathFinder.find_spec(name, [folder])) for name in _PACKAGES)


def _put_ours_first() -> None:
    for name in _PACKAGES:
        if (module := sys.modules.get(name)) and _is_foreign(module.__spec__):
            raise ImportError(
                f"This process has already imported {module.__file__}, which hides the package "
                f"`{name}` of granular-reserving. Rename it, or give granular-reserving a process "
                "of its own, such as a deployment or the `granular` command."
            )
    sys.path.sort(key=_hides_ours)


_put_ours_first()
