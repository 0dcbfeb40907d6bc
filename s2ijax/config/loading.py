"""Finding and running config files."""

import os
import runpy
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from ml_collections import ConfigDict

from s2ijax.config.settings import Settings, resolve
from s2ijax.errors import InputError, suggest

Config: TypeAlias = str | os.PathLike[str] | ConfigDict | Mapping[str, Any] | Settings
"""A config's name or file, a whole config, or changes to the defaults by nested or dotted keys."""


def shipped_configs() -> dict[str, Path]:
    """The configs by name. A wheel holds them in the package, a checkout beside it."""
    package = Path(__file__).resolve().parent.parent
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.py"))}


def locate(spec: str) -> tuple[Path, str]:
    """The file and the variant that `FILE[:VARIANT]` or `NAME[:VARIANT]` stands for."""
    name, colon, variant = spec.rpartition(":")
    if not colon or not variant.isidentifier():
        name, variant = spec, ""
    if (file := Path(name).expanduser()).is_file():
        return file, variant
    if name in (shipped := shipped_configs()):
        return shipped[name], variant
    raise InputError(
        f"The config '{name}' is neither a file nor the name of a shipped config. "
        f"{suggest(Path(name).stem, shipped)}"
    )


def load_config(spec: str | Path) -> ConfigDict:
    """Run a config file, and return what it sets.

    Args:
        spec: A shipped config's name, or a file. A variant may follow a colon.

    Returns:
        The whole config, which may be changed before it is run.

    Example:
        >>> load_config("focus:quick").focus.folds
        2
    """
    path, variant = locate(str(spec))
    try:
        get_config = runpy.run_path(str(path)).get("get_config")
        config = get_config and (get_config(variant) if variant else get_config())
    except InputError:
        raise
    except Exception as error:  # The file is the user's own program, and may raise anything.
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        where = f"{path}, line {frames[-1].lineno}" if frames else str(path)
        raise InputError(f"{where}: {type(error).__name__}: {error}. Correct the file.") from error
    if not isinstance(config, ConfigDict):
        raise InputError(
            f"{path} must define get_config(), which returns s2ijax.default_config() with changes."
        )
    return config


def to_settings(config: Config | None) -> Settings:
    """The checked settings that any form of a config stands for. None: the defaults."""
    if isinstance(config, str | os.PathLike):
        config = load_config(os.fspath(config))
    if not isinstance(config, ConfigDict | Mapping | Settings | None):
        raise InputError(
            f"A config cannot be a {type(config).__name__}. Give a config's name or file, "
            'or a dictionary such as {"data.sfreq": 256}.'
        )
    return Settings() if config is None else resolve(config)


def check_variant(variant: str, *known: str) -> None:
    """Refuse a variant that a config file does not have.

    Args:
        variant: What the file's `get_config` was given. Empty: no variant was asked for.
        *known: The variants that the file has.

    Example:
        >>> check_variant("quick", "quick", "wide")
    """
    if variant and variant not in known:
        raise InputError(f"The config has no variant '{variant}'. {suggest(variant, known)}")
