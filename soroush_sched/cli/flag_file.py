"""A TOML file whose keys are a command's long flags. Flags on the command line override it."""

from pathlib import Path
from typing import Any

import typer

from soroush_sched.errors import InputError, unknown_name

_PATHS = {"traces", "throughputs", "events", "out", "report"}
_MAYBE_PATHS = {"clusters", "columns", "policies"}
# Ways to say the same thing: one of them on the command line replaces all of them in the file.
_RIVALS = ({"jobs_per_hour", "lam", "traces"}, {"processes", "scheduler"})


def load_flag_file(context: typer.Context, path: Path | None) -> Path | None:
    if path is None:
        return None
    options = {
        name[2:].replace("-", "_"): option
        for option in context.command.params
        for name in option.opts
        if name.startswith("--")
    }
    names = {flag: option.name for option in context.command.params for flag in option.opts}
    typed = {argument.partition("=")[0] for argument in context.obj or ()}
    defaults = {}
    for key, value in _read(path).items():
        option = options.get(key.replace("-", "_"))
        if option is None:
            raise InputError(f"{path}: {unknown_name('key', key, options)}")
        if option.name in defaults:
            raise InputError(f"{path}: {key} repeats an earlier key under another name; keep one")
        try:
            defaults[option.name] = _as_typed(value, option, path.parent)
            option.process_value(context, defaults[option.name])
        except typer.BadParameter as error:
            raise InputError(f"{path}: {key}: {error.message.rstrip('.')}; correct it") from None
    for rivals in _RIVALS:
        if any(name in rivals and flag in typed for flag, name in names.items()):
            defaults = {name: value for name, value in defaults.items() if name not in rivals}
    context.default_map = defaults
    return path


def _read(path: Path) -> dict[str, Any]:
    from soroush_sched.files.text import parse_toml, read_text

    return parse_toml(read_text(path), path)


def _as_typed(value: Any, option: Any, folder: Path) -> str | list[str]:
    """The text that a user would type, so that it passes the same checks."""
    if isinstance(value, list) and not (option.multiple and value):
        raise typer.BadParameter("the list is empty" if option.multiple else "it takes one value, not a list")
    texts = [_text(each) for each in (value if isinstance(value, list) else [value])]
    texts = [_beside(folder, text, option.name) for text in texts]
    return texts if option.multiple else texts[0]


def _text(value: Any) -> str:
    return ",".join(f"{name}={each}" for name, each in value.items()) if isinstance(value, dict) else str(value)


def _beside(folder: Path, text: str, name: str) -> str:
    """Paths start from the file's own folder, so that it works from anywhere."""
    from soroush_sched.cluster.spec import split_mapping

    file = text.rpartition(":")[0] if name == "policies" else split_mapping(text)[0] if name == "clusters" else text
    return str(folder / text) if name in _PATHS or (name in _MAYBE_PATHS and (folder / file).is_file()) else text
