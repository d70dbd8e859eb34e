"""The folders conf/ and data_contracts/, which come with the package."""

from importlib.resources import files

_PACKAGE = files("granular")
# A wheel carries both inside this package; a checkout has them beside it.
_ROOT = _PACKAGE if (_PACKAGE / "conf").is_dir() else _PACKAGE / ".."

CONF = _ROOT / "conf"
CONTRACTS = _ROOT / "data_contracts"
