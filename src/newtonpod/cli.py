"""The command `newtonpod`."""

import argparse
import gc
import json
import os
import shutil
import sys
import warnings
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from newtonpod.errors import InputError, NewtonpodError
from newtonpod.formats.atomic import forgo_hdf5_locks
from newtonpod.locations import BRIEF_VARIABLE, CONFIG_VARIABLE, ROOT, default_config
from newtonpod.version import __version__

OUTPUTS = ".vtu, .vtk, .pvd or .xdmf for ParaView, or .mat or .c for a model"
SNAKEFILE = """\
# The workflow of the installed newtonpod, so that `snakemake` works in this folder.
from newtonpod.study.shipped import ROOT


include: ROOT / "Snakefile"


workflow.default_target = "all"  # an include does not pass its own on
"""


def main(arguments: Sequence[str] | None = None) -> int:
    given = list(sys.argv[1:] if arguments is None else arguments)
    forgo_hdf5_locks()
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    try:
        if given[:1] == ["run"] and not {"-h", "--help"} & set(given):
            return run(given[1:])  # argparse cannot tell Snakemake's values from CONFIG
        options = _parser().parse_args(given)
        if options.command == "init":
            init(options.folder)
        elif options.command == "inspect":
            inspect(options.file, options.json, options.plot)
        else:
            export(options.file, options.output, options.size, options.sensor)
    except (NewtonpodError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def init(folder: Path) -> None:
    """Copies what a user edits. Files that exist are kept."""
    sources = [path for part in ("config", "profiles") for path in sorted((ROOT / part).rglob("*"))]
    kept = 0
    for source in filter(Path.is_file, sources):
        target = folder / source.relative_to(ROOT)
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.exists():
            kept += 1
        else:
            shutil.copyfile(source, target)
    if not (folder / "Snakefile").exists():
        (folder / "Snakefile").write_text(SNAKEFILE)
    note = f"; {kept} files were kept" if kept else ""
    print(f"{folder} has config/, profiles/ and a Snakefile{note}")
    print("There, try `newtonpod run config/examples/billet.yaml`, or any other config.")


def run(arguments: list[str]) -> int:
    """Runs Snakemake on the workflow, in this process."""
    if any(argument.startswith("--configfile") for argument in arguments):
        raise InputError("give the config as the first argument: newtonpod run CONFIG --cores N")
    config, rest = config_among(arguments)
    if verbose := "--verbose" in rest:
        rest.remove("--verbose")  # a second one asks Snakemake for its debugging output
    placing = ("--cores", "-c", "--jobs", "-j", "--profile", "--workflow-profile", "--executor")
    if not any(a.startswith(placing) for a in rest) and "SNAKEMAKE_PROFILE" not in os.environ:
        rest = ["--cores=all", *rest]
    # Snakemake's own reader knows neither other encodings nor limits, so it never sees the file.
    os.environ[CONFIG_VARIABLE] = str(config.absolute())
    try:
        return _snakemake(["--snakefile", str(ROOT / "Snakefile"), *rest], verbose)
    except Exception as error:  # Snakemake reports all but the mistakes in its own arguments
        raise InputError(str(error)) from None


def config_among(arguments: list[str]) -> tuple[Path, list[str]]:
    """The config and the other arguments. It is the first, or a YAML file that is no option's."""
    if arguments and not arguments[0].startswith("-"):
        return Path(arguments[0]), arguments[1:]
    for i, (before, argument) in enumerate(pairwise(arguments), 1):
        is_value = "=" in argument or before.endswith("profile")
        if argument.lower().endswith((".yaml", ".yml")) and not is_value:
            return Path(argument), arguments[:i] + arguments[i + 1 :]
    return default_config(), list(arguments)


def _snakemake(arguments: list[str], verbose: bool) -> int:
    gc.set_threshold(100_000)  # the usual 700 spends a fifth of the start looking for garbage
    from newtonpod.study.caches import replace_unwritable_caches
    from newtonpod.study.engine import Command

    command = Command(arguments)
    replace_unwritable_caches(command.folder)  # Snakemake needs one before it reads the Snakefile
    if verbose or command.chooses_messages:
        sys.stderr.write(command.remarks)
    else:
        os.environ[BRIEF_VARIABLE] = "1"
    return 0 if command.run() else 1


def inspect(path: Path, as_json: bool, picture: str | None) -> None:
    from newtonpod.artefacts import inspection
    from newtonpod.report import views

    dataset, mesh = inspection.open_file(path)
    facts = inspection.summary(dataset, mesh)
    print(json.dumps(facts, indent=2) if as_json else inspection.as_text(facts))
    if picture is not None:
        output = Path(picture or f"{path.stem}.png")
        views.plot(dataset, output)
        print(f"wrote {output}", file=sys.stderr)


def export(path: Path, output: Path, size: int | None, sensors: list[str]) -> None:
    from newtonpod.artefacts import inspection
    from newtonpod.artefacts.opening import open_model
    from newtonpod.formats import model_files, paraview
    from newtonpod.report import views

    if output.exists() and path.exists() and output.samefile(path):
        raise InputError(f"{output} is the file to be exported; choose another name")
    if output.suffix.lower() in model_files.WRITERS:
        points = model_files.parse_sensors(sensors)
        rom = open_model(path, size)
        model_files.write_model(output, rom, points)
        print(f"wrote {output}, a model of size {rom.size}")
    elif size is not None or sensors:
        raise InputError("--size and --sensor are for a model, whose file ends in .mat or .c")
    elif output.suffix.lower() not in paraview.WRITERS:
        raise InputError(f"{output}: the name must end in {OUTPUTS}")
    else:
        print(f"wrote {views.export(*inspection.open_file(path), output)[0]}")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="newtonpod",
        description="Simulate, fit and optimally control a part that heats, cools or reacts.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    starting = commands.add_parser("init", help="copy the example configs into a folder")
    starting.add_argument("folder", type=Path, metavar="DIR")
    running = commands.add_parser(
        "run", help="run a study", epilog="Further arguments, such as --dry-run, go to Snakemake."
    )
    running.add_argument(
        "config", nargs="?", metavar="CONFIG", help="a YAML file; by default the paper's study"
    )
    running.add_argument("--cores", metavar="N", help="by default all")
    running.add_argument("--verbose", action="store_true", help="show Snakemake's own output")
    looking = commands.add_parser("inspect", help="describe a mesh file, or a result in .nc")
    looking.add_argument("file", type=Path, metavar="FILE")
    looking.add_argument("--json", action="store_true", help="print JSON")
    looking.add_argument(
        "--plot", nargs="?", const="", metavar="PICTURE", help="draw it, by default as ./<name>.png"
    )
    exporting = commands.add_parser(
        "export", help="write a result for ParaView, or a reduced model for MATLAB or C"
    )
    exporting.add_argument("file", type=Path, metavar="FILE")
    exporting.add_argument("output", type=Path, metavar="OUTPUT", help=OUTPUTS)
    exporting.add_argument("--size", type=int, metavar="N", help="the model's; by default all")
    exporting.add_argument(
        "--sensor",
        action="append",
        default=[],
        metavar="NAME|[FIELD:]X1,X2",
        help="one of problem.outputs, or a point, for the model to give; by default all nodes",
    )
    return parser
