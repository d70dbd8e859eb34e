"""Which code this process runs. It is read once, so an upgrade on disk does not change it."""

import hashlib
from importlib.metadata import version
from pathlib import Path

_LIBRARIES = ("numba", "numpy", "polars", "scipy")


def _code_digest() -> str:
    digest = hashlib.sha256(" ".join(map(version, _LIBRARIES)).encode())
    for package in "granular", "pipelines":
        for file in sorted((Path(__file__).parent.parent / package).rglob("*.py")):
            digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


VERSION = version("granular-reserving")
CODE = _code_digest()
"""A digest of the source and of the numerical libraries' versions."""
