"""The folders of conf/ and data_contracts/."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
# A wheel carries both inside this package; a checkout has them beside it.
_ROOT = _PACKAGE if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent

CONF = _ROOT / "conf"
CONTRACTS = _ROOT / "data_contracts"
