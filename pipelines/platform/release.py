"""Which code this process runs. It is read once, so an upgrade on disk does not change it."""

import hashlib
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from granular.settings.registry import PLUGINS

_LIBRARIES = ("numba", "numpy", "polars", "scipy")


def _code_digest() -> str:
    digest = hashlib.sha256(" ".join(map(version, _LIBRARIES)).encode())
    plugins = sorted({plugin.module.partition(".")[0] for plugin in PLUGINS})
    for spec in filter(None, map(find_spec, ["granular", "pipelines", *plugins])):
        folders = spec.submodule_search_locations or ()
        files = [file for folder in folders for file in Path(folder).rglob("*.py")]
        for file in sorted(files) if folders else [Path(str(spec.origin))]:
            digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


VERSION = version("granular-reserving")
CODE = _code_digest()
"""A digest of the source, with that of users' methods, and of the numerical libraries' versions."""
