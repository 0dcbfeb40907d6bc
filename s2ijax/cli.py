"""The launcher: `python launch.py` and `s2ijax`. Heavy imports wait until a command needs them."""

import logging
import os
import sys
import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NoReturn

from absl import flags

from s2ijax import experiments
from s2ijax.config.loading import load_config, locate, shipped_configs
from s2ijax.config.schema import update, walk
from s2ijax.config.settings import Settings, resolve
from s2ijax.errors import InputError, suggest

USAGE = """\
s2ijax: estimate intracranial EEG from the scalp, and find epileptiform discharges.
For research: it is not a medical device.

Commands:
  s2ijax --config=CONFIG [--workdir=RUN]     run an experiment, or resume it
  s2ijax config [CONFIG]                     print a config with each key's meaning
  s2ijax inspect PATH                        say what would be read from a file or cohort
  s2ijax detect MODEL RECORDING... --out=DIR [--threshold=P]
                                             find discharges in scalp recordings
  s2ijax rank MODEL RECORDING... --out=DIR   rank intracranial contacts as focal
  s2ijax report RUN                          draw a run's report again
  s2ijax simulate DIR                        write the simulated cohort as BIDS

CONFIG is a file or a name below. Add :quick for a small variant, and --config.KEY=VALUE to change
any setting, as in --config.data.path=COHORT. RUN defaults to a folder in runs/.

Configs:
{configs}

Exit status: 0 done, 2 bad input or config, 1 anything else."""

Changes = dict[str, str]


def _define_flags() -> flags.FlagValues:
    values = flags.FlagValues()
    flags.DEFINE_string("config", None, "A config's file or name.", flag_values=values)
    flags.DEFINE_string("workdir", None, "The folder of the run.", flag_values=values)
    flags.DEFINE_string("out", None, "The folder for a scan's outputs.", flag_values=values)
    flags.DEFINE_float("threshold", None, "The least probability.", 0, 1, flag_values=values)
    flags.DEFINE_bool("help", False, "List the commands.", short_name="h", flag_values=values)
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


def _config(paths: list[str], options: flags.FlagValues, changes: Changes) -> int:
    spec = paths[0] if paths else options.config
    settings = _settings(spec, changes)
    keys = experiments.used_keys(settings) if spec else None
    for key, value, rule in walk(settings):
        if keys is None or key in keys:
            choices = f" One of: {', '.join(rule.choices)}." if rule.choices else ""
            print(f"{key} = {value!r}")
            print(textwrap.indent(textwrap.fill(rule.doc + choices, 96), "    "))
    return 0


def _inspect(paths: list[str], options: flags.FlagValues, changes: Changes) -> int:
    from s2ijax.data.assembly.inspect import inspect

    inspection = inspect(Path(paths[0]), _settings(options.config, changes).data)
    print(inspection.text)
    return 0 if inspection.ok else 2


def _out(options: flags.FlagValues) -> Path:
    if not options.out:
        raise InputError("No output folder was given. Add --out=DIR.")
    return Path(options.out).expanduser()


def _detect(paths: list[str], options: flags.FlagValues, changes: Changes) -> int:
    out, (model, *recordings) = _out(options), map(Path, paths)
    from s2ijax.experiments.detect import detect_files

    return detect_files(model, recordings, out, options.threshold, changes)


def _rank(paths: list[str], options: flags.FlagValues, changes: Changes) -> int:
    out, (model, *recordings) = _out(options), map(Path, paths)
    from s2ijax.papers.focus.rank import rank_files

    return rank_files(model, recordings, out, changes)


def _report(paths: list[str], options: flags.FlagValues, changes: Changes) -> int:
    print(f"Open {experiments.redraw(paths[0])}.")
    return 0


def _simulate(paths: list[str], options: flags.FlagValues, changes: Changes) -> int:
    from s2ijax.data.simulation.cohort import write_bids

    write_bids(_settings(options.config, changes).simulator, Path(paths[0]))
    print(f"The simulated cohort is in {paths[0]}.")
    return 0


_Command = Callable[[list[str], flags.FlagValues, Changes], int]
# The function, the least and most paths, and the flags that it takes.
_COMMANDS: dict[str, tuple[_Command, int, float, tuple[str, ...]]] = {
    "run": (_run, 0, 0, ("config", "workdir", "config.KEY")),
    "config": (_config, 0, 1, ("config", "config.KEY")),
    "inspect": (_inspect, 1, 1, ("config", "config.KEY")),
    "detect": (_detect, 2, float("inf"), ("out", "threshold", "config.KEY")),
    "rank": (_rank, 2, float("inf"), ("out", "config.KEY")),
    "report": (_report, 1, 1, ()),
    "simulate": (_simulate, 1, 1, ("config", "config.KEY")),
}


def _split_changes(arguments: Sequence[str]) -> tuple[list[str], Changes]:
    """Set `--config.KEY=VALUE` apart. The schema checks these, wherever they stand."""
    others, changes = [], {}
    remaining = list(arguments)
    while remaining:
        argument = remaining.pop(0)
        if not argument.startswith("--config."):
            others.append(argument)
            continue
        key, equals, value = argument.removeprefix("--config.").partition("=")
        if not equals:
            value = remaining.pop(0) if remaining and remaining[0][:2] != "--" else "true"
        changes[key] = value
    return others, changes


def _usage() -> str:
    summaries = {
        name: path.read_text(encoding="utf-8").partition("\n")[0].strip('"')
        for name, path in shipped_configs().items()
    }
    return USAGE.format(configs="\n".join(f"  {n:<12}{text}" for n, text in summaries.items()))


def _dispatch(arguments: Sequence[str]) -> int:
    others, changes = _split_changes(arguments)
    options = _define_flags()
    try:
        words = options(["s2ijax", *others])[1:]
    except flags.Error as error:
        raise InputError(f"{str(error).rstrip('.')}. `s2ijax --help` lists the flags.") from error
    if options.help or not arguments:
        print(_usage())
        return 0
    name, *paths = words or ["run"]
    if name not in _COMMANDS:
        raise InputError(f"There is no command '{name}'. {suggest(name, _COMMANDS)}")
    command, least, most, allowed = _COMMANDS[name]
    if not least <= len(paths) <= most:
        raise InputError(f"'{name}' cannot take {len(paths)} path(s). See `s2ijax --help`.")
    given = [flag for flag in options if options[flag].present] + ["config.KEY"] * bool(changes)
    if extra := [flag for flag in given if flag not in allowed]:
        raise InputError(f"--{extra[0]} has no effect on '{name}'. Remove it.")
    return command(paths, options, changes)


def execute(arguments: Sequence[str]) -> int:
    """Run a command line and return its exit status."""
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
    except BrokenPipeError:  # as in `s2ijax config | head`. Python would flush again at its exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        print("\nStopped. The same command resumes.", file=sys.stderr)
        return 1
    finally:
        logger.removeHandler(handler)
        logger.propagate = True


def main() -> NoReturn:
    sys.exit(execute(sys.argv[1:]))
