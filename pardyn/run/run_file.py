"""Reading run files as people write them, changing keys from the command line, and writing the resolved file."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from pardyn._errors import InputError
from pardyn.io.storage import read_text
from pardyn.lattice.world import world
from pardyn.run.schema import Measurements, RunFile

Tables = dict[str, Any]
Settings = Mapping[str, object]

_SIZE_LIMIT = 1 << 20
# Text copied from a web page has no-break spaces. Those in quotes stay, as they may be part of a file name.
_PASTED_BLANKS = re.compile(r"""("[^"\n]*"|'[^'\n]*')|\xa0""")
_SPELLINGS = {"flavors": "flavours", "thermalization": "thermalisation"}
_LISTS = ("observables", "forces", "hasenbusch", "hasenbusch_kappa")  # of any length, even one
_ALTERNATIVES = {"mass": "kappa", "kappa": "mass", "c1": "action", "action": "c1"}
_ALTERNATIVES |= {"hasenbusch": "hasenbusch_kappa", "hasenbusch_kappa": "hasenbusch"}


def _key(written: str) -> str:
    key = written.strip().lower().replace("-", "_")
    return _SPELLINGS.get(key, key)


def _tidy(value: Any, source: str) -> Any:
    """The same tables with each key in its one spelling."""
    if isinstance(value, list | tuple):
        return [_tidy(item, source) for item in value]
    if not isinstance(value, dict):
        return value
    tidied: Tables = {}
    for written, item in value.items():
        if _key(written) in tidied:
            raise InputError(f"{source}: {_key(written)} is given twice, in different spellings. Keep one.")
        tidied[_key(written)] = _tidy(item, source)
    return tidied


def _parse(text: str, source: str) -> Tables:
    try:
        tables: Tables = _tidy(tomllib.loads(_PASTED_BLANKS.sub(lambda match: match[1] or " ", text)), source)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{source}: is not valid TOML: {error}. `pardyn example wilson` shows the form.") from None
    return tables


def parse_setting(text: str) -> tuple[str, object]:
    """table.key=VALUE, with the value as in TOML; text needs no quotes, and a list no brackets."""
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set {text}: has no value. Write --set table.key=VALUE.")
    is_list = _key(key.rpartition(".")[2]) in _LISTS and not value.lstrip().startswith("[")
    for written in (f"[{value}]",) if is_list else (value, f"[{value}]") if "," in value else (value,):
        try:
            return key, tomllib.loads(f"value = {written}")["value"]
        except tomllib.TOMLDecodeError:
            continue
    return key, [word.strip() for word in value.split(",")] if is_list else value


def _set(tables: Tables, setting: str, value: object) -> None:
    """One of several tables is chosen by its name or its number from 0: fermion.light.mass, hmc.level.0.steps."""
    *parents, key = setting.replace("[", ".").replace("]", "").split(".")
    table: Any = tables
    for part in parents:
        if isinstance(table, list):
            table = _pick(table, part, setting)
        elif isinstance(table, dict):
            table = table.setdefault(_key(part), [] if _key(part) in ("fermion", "level") else {})
    if isinstance(table, list):
        table = _pick(table, "0" if len(table) == 1 else "", setting)
    if not isinstance(table, dict):
        raise InputError(f"--set {setting}: {'.'.join(parents)} is not a table. Write --set table.key=VALUE.")
    table.pop(_ALTERNATIVES.get(_key(key), ""), None)
    table[_key(key)] = _tidy(value, f"--set {setting}")


def _pick(tables: list[Any], wanted: str, setting: str) -> Any:
    labels = [str(table.get("name", n)) if isinstance(table, dict) else str(n) for n, table in enumerate(tables)]
    for number, label in enumerate(labels):
        if wanted.lower() in (label.lower(), str(number)):
            return tables[number]
    cure = f"Put one of these before the key: {', '.join(labels)}" if labels else "Add it to the run file first"
    raise InputError(f"--set {setting}: does not pick out one table. {cure}.")


def _load(path: Path | None, settings: Settings) -> Tables:
    tables = _parse(world().on_root(lambda: read_text(path, _SIZE_LIMIT)), str(path)) if path else {}
    for setting, value in settings.items():
        _set(tables, setting, value)
    return tables


def read_run_file(path: Path, settings: Settings) -> RunFile:
    run = RunFile.parse(_load(path, settings), str(path))
    if run.hmc.starts_from_file:
        run.hmc.start = str((path.parent / Path(run.hmc.start).expanduser()).absolute())
    return run


def read_measurements(path: Path | None, settings: Settings) -> Measurements:
    others = RunFile.model_fields.keys() - Measurements.model_fields.keys()
    tables = {name: table for name, table in _load(path, settings).items() if name not in others}
    return Measurements.parse(tables, str(path or "--set"))


def resolved_tables(run: Measurements) -> Tables:
    """With every default written out."""
    tables = run.model_dump(exclude_none=True)
    if isinstance(run, RunFile):
        levels = [level.model_dump(exclude_none=True) for level in run.levels]
        tables["hmc"] |= {"steps": run.steps, "level": levels}
    return {name: tables[name] for name in ("lattice", "gauge", "fermion", "hmc", "measure") if name in tables}


def resolved_text(run: Measurements) -> str:
    return tomli_w.dumps(resolved_tables(run))


def read_stored_measurements(path: Path) -> Measurements:
    """On this rank alone."""
    return Measurements.parse(_parse(read_text(path, _SIZE_LIMIT), str(path)), str(path))


def from_resolved_text(text: str, source: Path) -> RunFile:
    if not text:
        raise InputError(f"{source}: holds links, but no run. To begin from them, name the file as hmc.start.")
    return RunFile.parse(_parse(text, str(source)), str(source))
