"""The launcher: `python launch.py` and `s2ijax`. Heavy imports wait until a command needs them."""

import gc
import io
import logging
import math
import os
import shlex
import sys
import textwrap
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import NamedTuple, NoReturn

from absl import flags

from s2ijax import experiments
from s2ijax.config.loading import load_config, locate, shipped_configs
from s2ijax.config.schema import update, walk
from s2ijax.config.settings import Settings, resolve
from s2ijax.errors import InputError, suggest
from s2ijax.files import read_json

USAGE = """\
s2ijax: estimate intracranial EEG from the scalp, and find epileptiform discharges.
For research: it is not a medical device.

Scan recordings (without MODEL, the shipped model is used):
  s2ijax detect [MODEL] RECORDING_OR_FOLDER... --out=DIR [--threshold=P]
                                             find discharges in scalp recordings
      [--together]                           they are all one person's
      [--like=SECONDS,...|TABLE]             find more like these
      [--contacts=electrodes.tsv]            estimate these contacts
  s2ijax review DIR [--port=N] [--nobrowser] read the scans in DIR, and accept or reject events
  s2ijax evaluate [MODEL] COHORT --out=DIR [--events=TABLE_OR_FOLDER] [--threshold=P]
                                             score a model on recordings with marked discharges
  s2ijax example FILE.edf                    write a simulated recording to try detect on
  s2ijax inspect PATH                        say what would be read from a file, folder or cohort
  s2ijax rank MODEL RECORDING... --out=DIR   rank intracranial contacts as focal

Train and run studies:
  s2ijax --config=CONFIG [--workdir=RUN]     run an experiment, or resume it
  s2ijax config [CONFIG]                     print a config with each key's meaning
  s2ijax report RUN                          draw a run's report again
  s2ijax simulate DIR                        write the simulated cohort as BIDS

CONFIG is a file or a name below. Add :quick for a small variant, and --config.KEY=VALUE to change
any setting, as in --config.data.path=COHORT. RUN defaults to a folder in runs/.
--flagfile=FILE reads flags from a file, one a line. --helpfull lists every flag and setting.

Configs:
{configs}

Exit status: 0 done, 2 bad input or config, 1 anything else."""

OTHER_FLAGS = """\
  --flagfile: Read further flags from this file, one a line. A later flag overrides an earlier one.
  --config.KEY=VALUE: Change one of the settings below.
  --config.KEY, --noconfig.KEY: Turn a true-or-false setting on or off."""

Changes = dict[str, str]
"""The text of each `--config.KEY=VALUE`, by dotted key."""


def _define_flags() -> flags.FlagValues:
    values = flags.FlagValues()
    flags.DEFINE_string("config", None, "A config's file or name.", flag_values=values)
    flags.DEFINE_string("workdir", None, "The folder of the run.", flag_values=values)
    flags.DEFINE_string("out", None, "The folder for a scan's outputs.", flag_values=values)
    flags.DEFINE_string(
        "events", None, "Another detector's events, to score beside the model.", flag_values=values
    )
    flags.DEFINE_float(
        "threshold", None, "The least probability of an event.", 0, 1, flag_values=values
    )
    flags.DEFINE_string(
        "like", None, "Discharges to find more of: seconds, or a table.", flag_values=values
    )
    flags.DEFINE_string(
        "contacts", None, "A BIDS electrodes.tsv of contacts to estimate.", flag_values=values
    )
    flags.DEFINE_bool(
        "together", None, "Whether the recordings are all one person's.", flag_values=values
    )
    flags.DEFINE_integer(
        "port", 0, "The viewer's port. 0 takes a free one.", 0, 65535, flag_values=values
    )
    flags.DEFINE_bool("browser", True, "Open the viewer in a browser.", flag_values=values)
    flags.DEFINE_bool("help", False, "List the commands.", short_name="h", flag_values=values)
    flags.DEFINE_bool("helpshort", False, "The same as --help.", flag_values=values)
    flags.DEFINE_bool("helpfull", False, "List every flag and setting too.", flag_values=values)
    flags.DEFINE_bool("version", False, "Print the version.", flag_values=values)
    return values


def _settings(spec: str | None, changes: Changes) -> Settings:
    return update(resolve(load_config(spec)) if spec else Settings(), changes)


def _run(paths: list[str], options: flags.FlagValues, changes: Changes) -> int:
    if not options.config:
        raise InputError("No config was given. Try --config=loso:quick, or --help.")
    settings = _settings(options.config, changes)
    file, variant = locate(options.config)
    source = Path(settings.data.path).resolve().stem if settings.data.path else ""
    default = Path("runs", "-".join(filter(None, (file.stem, variant, source))))
    workdir = Path(options.workdir or default).expanduser()
    experiments.run(settings, workdir)
    from s2ijax.training.processes import is_writer

    if is_writer():
        print(f"\nResults are in {workdir}. Open {workdir / 'report.html'}.")
    return 0


def _print_settings(settings: Settings, keys: Collection[str] | None = None) -> None:
    for key, value, rule in walk(settings):
        if keys is None or key in keys:
            choices = f" One of: {', '.join(rule.choices)}." if rule.choices else ""
            print(f"{key} = {value!r}")
            print(textwrap.indent(textwrap.fill(rule.doc + choices, 96), "    "))


def _config(paths: list[str], options: flags.FlagValues, changes: Changes) -> int:
    spec = paths[0] if paths else options.config
    settings = _settings(spec, changes)
    _print_settings(settings, experiments.used_keys(settings) if spec else None)
    return 0


def _inspect(paths: list[str], options: flags.FlagValues, changes: Changes) -> int:
    from s2ijax.datasets.inspect import inspect

    settings = _settings(options.config, changes)
    paired = "simulator" in experiments.EXPERIMENTS.get(settings.experiment, ())
    inspection = inspect(Path(paths[0]), settings.data, paired if options.config else None)
    print(inspection.text)
    return 0 if inspection.ok else 2


def _out(options: flags.FlagValues) -> Path:
    if not options.out:
        raise InputError("No output folder was given. Add --out=DIR.")
    return Path(options.out).expanduser()


def _is_model_or_run(path: Path) -> bool:
    """Whether `path` is a model, a part of one or a run's folder, and so is not a recording."""
    signs = ("model.json", "model/model.json", "weights/manifest.ocdbt")
    if path.name == "model.json" or any(os.path.isfile(path / sign) for sign in signs):  # noqa: PTH113
        return True
    try:
        return "experiment" in read_json(path / "config.json")["config"]
    except (InputError, KeyError, TypeError):
        return False


def _split_model(paths: Sequence[str]) -> tuple[Path | None, list[Path]]:
    """The model that the first path names, or None for the shipped one, and the other paths.

    A path that was only meant as a model is returned as one, so that loading it says what is wrong.
    Otherwise a slip would scan the recordings with the shipped model in place of the user's own.
    """
    first, *others = (Path(path).expanduser() for path in paths)
    if misplaced := [path for path in others if _is_model_or_run(path)]:
        raise InputError(f"{misplaced[0]} is a model or a run. Give one model, as the first path.")
    # A recording's name ends in its format, such as .edf. A model's folder has no such ending.
    mistyped = not os.path.lexists(first) and not first.suffix[1:].isalpha()
    if not _is_model_or_run(first) and not (mistyped and others):
        return None, [first, *others]
    if not others:
        raise InputError(f"{first} is a model or a run. Give the recordings after the model.")
    return first, others


def _detect(paths: list[str], options: flags.FlagValues, changes: Changes) -> int:
    out, (model, recordings) = _out(options), _split_model(paths)
    from s2ijax.experiments.detect import detect_files

    try:
        like: str | list[float] = [float(time) for time in options.like.split(",")]
    except (AttributeError, ValueError):
        like = options.like or []
    asked = (like, options.contacts, options.together)
    return detect_files(model, recordings, out, options.threshold, changes, *asked)


def _review(paths: list[str], options: flags.FlagValues, changes: Changes) -> int:
    from s2ijax.experiments.review import serve

    serve(Path(paths[0]).expanduser(), options.port, options.browser)
    return 0


def _evaluate(paths: list[str], options: flags.FlagValues, changes: Changes) -> int:
    out, (model, cohorts) = _out(options), _split_model(paths)
    if len(cohorts) > 1:
        raise InputError(
            f"{cohorts[0]} is not a model: it has no model.json. Give one cohort, after any model."
        )
    events = Path(options.events).expanduser() if options.events else None
    from s2ijax.experiments.evaluate import evaluate_files

    return evaluate_files(model, cohorts[0], out, events, options.threshold, changes)


def _example(paths: list[str], options: flags.FlagValues, changes: Changes) -> int:
    from s2ijax.simulation.planting.example import write_example

    write_example(Path(paths[0]).expanduser())
    print(f"Wrote a simulated recording. Try: s2ijax detect {shlex.quote(paths[0])} --out=found")
    return 0


def _rank(paths: list[str], options: flags.FlagValues, changes: Changes) -> int:
    out, (model, *recordings) = _out(options), map(Path, paths)
    from s2ijax.papers.focus.rank import rank_files

    return rank_files(model, recordings, out, changes)


def _report(paths: list[str], options: flags.FlagValues, changes: Changes) -> int:
    print(f"Open {experiments.redraw(paths[0])}.")
    return 0


def _simulate(paths: list[str], options: flags.FlagValues, changes: Changes) -> int:
    from s2ijax.simulation.cohort import write_bids

    write_bids(_settings(options.config, changes).simulator, Path(paths[0]))
    print(f"The simulated cohort is in {paths[0]}.")
    return 0


class _Command(NamedTuple):
    function: Callable[[list[str], flags.FlagValues, Changes], int]
    least_paths: int
    most_paths: float
    flag_names: tuple[str, ...]


_COMMANDS = {
    "run": _Command(_run, 0, 0, ("config", "workdir", "config.KEY")),
    "config": _Command(_config, 0, 1, ("config", "config.KEY")),
    "inspect": _Command(_inspect, 1, 1, ("config", "config.KEY")),
    "detect": _Command(
        _detect, 1, math.inf, ("out", "threshold", "like", "contacts", "together", "config.KEY")
    ),
    "review": _Command(_review, 1, 1, ("port", "browser")),
    "evaluate": _Command(_evaluate, 1, 2, ("out", "events", "threshold", "config.KEY")),
    "example": _Command(_example, 1, 1, ()),
    "rank": _Command(_rank, 2, math.inf, ("out", "config.KEY")),
    "report": _Command(_report, 1, 1, ()),
    "simulate": _Command(_simulate, 1, 1, ("config", "config.KEY")),
}


def _split_changes(arguments: Sequence[str]) -> tuple[list[str], Changes]:
    """Set `--config.KEY=VALUE` and `--noconfig.KEY` apart from the other arguments.

    The schema checks these, not `ml_collections.config_flags`, because `detect` takes them with no
    config file, and because the schema's messages name the remedy.
    """
    defaults = {key: value for key, value, _ in walk(Settings())}
    others: list[str] = []
    changes: Changes = {}
    remaining = list(arguments)
    while remaining:
        argument = remaining.pop(0)
        if argument == "--":  # What follows is paths, whatever it looks like.
            return [*others, argument, *remaining], changes
        if not argument.startswith(("--config.", "--noconfig.")):
            others.append(argument)
            continue
        prefix, _, assignment = argument.partition(".")
        key, equals, value = assignment.partition("=")
        is_switch = isinstance(defaults.get(key), bool)
        needs_value = key in defaults and not is_switch
        following = remaining[0] if remaining else "--"
        if prefix == "--noconfig":
            if equals or needs_value:
                raise InputError(
                    f"{argument} cannot be read: --noconfig.KEY takes no value, and turns off a "
                    f"true-or-false setting. Write --config.{key}=VALUE."
                )
            value = "false"
        elif not equals:
            if is_switch and following.lower() not in ("true", "false", "1", "0"):
                value = "true"
            elif not following.startswith("--"):
                value = remaining.pop(0)
            elif needs_value:
                raise InputError(f"{argument} has no value. Write {argument}=VALUE.")
        changes[key] = value
    return others, changes


def _version() -> str:
    import importlib.metadata
    import tomllib

    try:
        return importlib.metadata.version("s2ijax")
    except importlib.metadata.PackageNotFoundError:  # launch.py also runs without an install.
        project = Path(__file__).parent.parent / "pyproject.toml"
        return tomllib.loads(project.read_text(encoding="utf-8"))["project"]["version"]


def _usage() -> str:
    summaries = {
        name: path.read_text(encoding="utf-8").partition("\n")[0].strip('"')
        for name, path in shipped_configs().items()
    }
    return USAGE.format(configs="\n".join(f"  {n:<12}{text}" for n, text in summaries.items()))


def _print_full_help(options: flags.FlagValues) -> None:
    print(f"{_usage()}\n\nFlags:")
    for name in options:
        if name == options[name].name:  # A short name is listed too, and would repeat its flag.
            print(f"  --{name}: {options[name].help}")
    print(f"{OTHER_FLAGS}\n\nSettings, with their defaults:")
    _print_settings(Settings())


def _dispatch(arguments: Sequence[str]) -> int:
    options = _define_flags()
    try:
        others, changes = _split_changes(options.read_flags_from_files(arguments))
        words = options(["s2ijax", *others])[1:]
    except flags.Error as error:
        reason = str(error).removeprefix("ERROR:: ").rstrip(".")
        raise InputError(f"{reason}. `s2ijax --help` lists the flags.") from error
    except UnicodeDecodeError as error:
        raise InputError("The flagfile is not plain text. Save it as UTF-8.") from error
    if options.version:
        print(f"s2ijax {_version()}")
        return 0
    if options.helpfull:
        _print_full_help(options)
        return 0
    if options.help or options.helpshort or not arguments:
        print(_usage())
        return 0
    name, *paths = words or ["run"]
    if name not in _COMMANDS:
        raise InputError(f"There is no command '{name}'. {suggest(name, _COMMANDS)}")
    command = _COMMANDS[name]
    if not command.least_paths <= len(paths) <= command.most_paths:
        raise InputError(f"'{name}' cannot take {len(paths)} path(s). See `s2ijax --help`.")
    given = [flag for flag in options if options[flag].present]
    if changes:
        given.append("config.KEY")
    if extra := [flag for flag in given if flag not in command.flag_names]:
        raise InputError(f"--{extra[0]} has no effect on '{name}'. Remove it.")
    return command.function(paths, options, changes)


def execute(arguments: Sequence[str]) -> int:
    """Run a command line.

    Args:
        arguments: The words after the program's name.

    Returns:
        The exit status: 0 when done, 2 for bad input or config, and 1 for anything else.
    """
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors != "backslashreplace":
        # A console's code page lacks most letters, and a file's name may have any of them.
        sys.stdout.reconfigure(errors="backslashreplace")
    logger, handler = logging.getLogger("s2ijax"), logging.StreamHandler()
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    # A library may give the root logger a handler, which would print everything twice.
    logger.propagate = False
    try:
        status = _dispatch(arguments)
        sys.stdout.flush()
        return status
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:
        # The reader left, as in `s2ijax config | head`. Python would flush again at its exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        print("\nStopped. The same command resumes.", file=sys.stderr)
        return 1
    finally:
        logger.removeHandler(handler)
        logger.propagate = True


def main() -> NoReturn:
    """Run the process's own command line, and exit with its status."""
    # Tracing and drawing make so many objects that the usual search for cycles takes seconds.
    gc.set_threshold(10_000)
    status = execute(sys.argv[1:])
    gc.freeze()  # or Python would search all of JAX's objects for cycles as it exits
    sys.exit(status)
