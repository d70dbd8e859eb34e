"""Gather settings from conf/, the user's file, the environment and the command line."""

import os
import tomllib
from collections.abc import Iterable, Mapping
from functools import reduce
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

from granular.core.resources import CONF
from granular.settings.checking import WrongSetting, dotted_keys, keys_of, types_in
from granular.settings.registry import METHODS
from granular.settings.section import split_names
from pipelines.platform.errors import UsageError, suggestion
from pipelines.platform.storage.limits import TIMEOUT_VARIABLE
from pipelines.settings.model import Settings

Table = dict[str, Any]

_PREFIX = "GRANULAR_"
_CONFIG = f"{_PREFIX}CONFIG"


def load_settings(
    config: str | Path | None = None,
    assignments: Iterable[str] = (),
    flags: Mapping[str, Any] | None = None,
    environ: Mapping[str, str] = os.environ,
    presets: Mapping[str, Any] | None = None,
) -> Settings:
    """`assignments` are the `key=value` of --set. `presets` are one command's own defaults."""
    config = config or environ.get(_CONFIG)
    layers = [
        dict(presets or {}),
        _read_file(Path(config)) if config else {},
        *_from_environment(environ),
        *(_from_assignment(text) for text in assignments),
        *(_nest(key, value) for key, value in (flags or {}).items() if value is not None),
    ]
    given: Table = reduce(_merge, layers, {})
    files = [file for file in (CONF / "defaults").iterdir() if file.name.endswith(".toml")]
    defaults: Table = reduce(_merge, map(_read_file, sorted(files, key=str)))
    _refuse_unknown_tables(given, defaults)
    table = _merge(defaults, given)
    unused = {*METHODS} - {*given, *map(str, _as_list(table["methods"]))}
    try:
        return Settings.of({key: table[key] for key in table if key not in unused}, given)
    except WrongSetting as error:
        raise UsageError(str(error)) from None


def recorded_settings(record: Mapping[str, Any]) -> Settings:
    """The settings that `Settings.record` wrote, whatever the environment now says."""
    return load_settings(flags=record, environ={})


def setting_variables(environ: Mapping[str, str] = os.environ) -> list[str]:
    """The names of those that `load_settings` reads."""
    return [name for name in environ if name.startswith(_PREFIX) and name != TIMEOUT_VARIABLE]


def _as_list(names: Any) -> list[Any]:
    return names if isinstance(names := split_names(names), list) else []


def _refuse_unknown_tables(given: Table, defaults: Table) -> None:
    for key, value in given.items():
        if key in METHODS and not isinstance(value, Mapping):
            raise UsageError(f"`{key}` is a table of settings. Write `{key}.<setting> = {value}`.")
        if key not in METHODS and key not in keys_of(Settings):
            known = [*dotted_keys(Settings), *METHODS]
            known += [f"{name}.{inner}" for name in METHODS for inner in defaults.get(name, ())]
            wrong = f"{key}.{next(iter(value))}" if isinstance(value, Mapping) and value else key
            raise UsageError(f"There is no setting `{wrong}`. {suggestion(wrong, known)}")


def _read_file(path: Traversable) -> Table:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise UsageError(f"Cannot read the settings file {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise UsageError(f"The settings file {path} is not UTF-8. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"The settings file {path} is not valid TOML: {error}.") from None


def _from_environment(environ: Mapping[str, str]) -> list[Table]:
    """GRANULAR_RDC__QUANTILES and GRANULAR_RDC_QUANTILES both set `rdc.quantiles`."""
    top = keys_of(Settings)
    tables = [*METHODS, *(name for name, kind in top.items() if keys_of(kind))]
    layers = []
    for variable in sorted(setting_variables(environ)):
        if variable == _CONFIG or not (text := environ[variable]):
            continue
        key = variable.removeprefix(_PREFIX).lower().replace("__", ".")
        table = next((name for name in tables if key.startswith(f"{name}_")), None)
        if table and key not in top:
            key = f"{table}.{key.removeprefix(f'{table}_')}"
        if key.partition(".")[0] not in (*top, *METHODS):
            advice = suggestion(key, [*dotted_keys(Settings), *METHODS])
            raise UsageError(f"There is no setting `{key}`, which {variable} sets. {advice}")
        layers.append(_nest(key, _parse(key, text)))
    return layers


def _from_assignment(text: str) -> Table:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise UsageError(f"--set takes key=value, not `{text}`.")
    return _nest(key.strip(), _parse(key.strip(), value))


def _parse(key: str, text: str) -> Any:
    """A TOML value, or else plain text. A name keeps its spelling: 2024.10 is not 2024.1."""
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
    hint: Any = Settings
    for name in key.split("."):
        hint = keys_of(hint).get(name)
    is_name = types_in(hint) - {type(None)} == {str}
    return text.strip() if is_name and not isinstance(value, str | bool | list | dict) else value


def _nest(dotted: str, value: Any) -> Table:
    head, _, rest = dotted.partition(".")
    return {head: _nest(rest, value) if rest else value}


def _merge(below: Table, above: Table) -> Table:
    merged = dict(below)
    for key, value in above.items():
        both_tables = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = _merge(merged[key], value) if both_tables else value
    return merged
