"""What study/engine.py needs of Snakemake. After an upgrade, these tests name what has gone.

That the names still mean the same is shown by the tests of reruns, recovery and clusters.
"""

import ast
import inspect
import io
import logging
import os
import re
import shlex
import sys
from pathlib import Path
from pkgutil import resolve_name
from subprocess import CalledProcessError

import pytest
from snakemake.cli import get_argument_parser

from newtonpod.locations import PACKAGE, ROOT
from newtonpod.study import engine
from newtonpod.study.events import Listener
from newtonpod.study.forks import ForkServer

SETTINGS = "snakemake.settings.types"
EXECUTORS = "snakemake_interface_executor_plugins.settings"

# What it reads, sets, calls or replaces, by the class or module that has it.
MEMBERS = {
    "snakemake.script": "PythonScript",
    "snakemake.benchmark": "benchmarked",
    "snakemake.cli": "args_to_api parse_args",
    "snakemake.exceptions": "WorkflowError",
    "snakemake.jobs": "Reason",
    "snakemake.logging": "LogEvent logger",
    "snakemake.workflow:Workflow": """
        _build_dag config_settings configfiles dag delete_output execute execution_settings get_rule
        group_settings is_main_process modifier nodes overwrite_configfiles parent_groupids
        register_envvars register_resource storage_settings""",
    "snakemake.modules:WorkflowModifier": "is_main_snakefile path_modifier",
    "snakemake.path_modifier:PathModifier": "replace_prefix",
    "snakemake.dag:DAG": "__len__ _reason finished_jobs jobs needrun_jobs reason",
    "snakemake.rules:Rule": "params snakefile",
    "snakemake.jobs:Job": "input output params rule",
    "snakemake.io:_IOFile": "flags",
    "snakemake.jobs:Reason": """
        __bool__ __str__ clear code_changed finished get_names input_changed no_metadata
        outdated_metadata params_changed updated_input""",
    "snakemake.script:PythonScript": """
        bench_record conda_env container_img env_modules evaluate execute_script is_local
        local_path params resources shadow_dir source threads""",
    "snakemake.logging:LogEvent": "JOB_ERROR JOB_FINISHED JOB_INFO PROGRESS",
    f"{SETTINGS}:ConfigSettings": "config config_args configfiles overwrite_config",
    f"{SETTINGS}:ExecutionSettings": "lock",
    f"{SETTINGS}:GroupSettings": "group_components",
    f"{SETTINGS}:StorageSettings": "default_storage_provider shared_fs_usage",
    EXECUTORS: "SharedFSUsage",
    f"{EXECUTORS}:SharedFSUsage": "INPUT_OUTPUT SOURCE_CACHE SOURCES",
    f"{EXECUTORS}:CommonSettings": "dryrun_exec non_local_exec touch_exec",
    "snakemake_interface_executor_plugins.registry.plugin:Plugin": "common_settings",
}
# The parameters of what it replaces.
PARAMETERS = {
    "snakemake.workflow:Workflow._build_dag": "self",
    "snakemake.workflow:Workflow.delete_output": "self only_temp dryrun",
    "snakemake.workflow:Workflow.execute": "self executor_plugin",
    "snakemake.dag:DAG.reason": "self job",
    "snakemake.script:PythonScript.evaluate": "self edit",
    "snakemake.script:PythonScript.execute_script": "self fname edit",
}
OPTIONS = "debug_dag directory logger quiet"
# The fields of log records, by the function that logs them.
FIELDS = {
    "snakemake.jobs:Job.log_info": "jobid log rule_name",
    "snakemake.jobs:Job.get_log_error_info": "jobid",
    "snakemake.scheduling.job_scheduler:JobScheduler": "done job_id",
}
TEXTS = [
    ("snakemake.api", "Assuming unrestricted"),
    ("snakemake.io", "checkpoint_target"),
    ("snakemake.logging", "DefaultStreamHandler"),
    ("snakemake.persistence.file", "incomplete"),
    ("snakemake.scheduling.job_scheduler", "Terminating processes"),
    ("snakemake.scheduling.job_scheduler", "Will exit after"),
    ("snakemake.workflow", "At least one job"),
    ("snakemake_executor_plugin_slurm", "SLURM run ID"),
]

SOURCE = Path(engine.__file__).read_text()


def has_member(owner, name):
    """Also if only its instances have it."""
    if name in [*dir(owner), *getattr(owner, "__dataclass_fields__", ())]:
        return True
    classes = [each for each in getattr(owner, "__mro__", ()) if "snakemake" in each.__module__]
    return any(re.search(rf"self\.{name}\b[^=\n]* = ", inspect.getsource(c)) for c in classes)


def imported(tree):
    """(module, name) for each import."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ((node.module, alias.name) for alias in node.names)


@pytest.mark.parametrize("owner", MEMBERS)
def test_snakemake_has_the_members(owner):
    found = resolve_name(owner)
    assert not [name for name in MEMBERS[owner].split() if not has_member(found, name)]
    assert not has_member(found, "no_such_member")


@pytest.mark.parametrize("function", PARAMETERS)
def test_what_is_replaced_has_the_parameters(function):
    expected = PARAMETERS[function].split()
    found = list(inspect.signature(resolve_name(function)).parameters)
    passes_the_rest_on = function.endswith(".execute")
    assert (found[: len(expected)] if passes_the_rest_on else found) == expected


def test_snakemake_has_the_options_and_logs_the_fields():
    assert set(OPTIONS.split()) <= vars(get_argument_parser().parse_args([])).keys()
    for function, fields in FIELDS.items():
        source = inspect.getsource(resolve_name(function))
        assert not [field for field in fields.split() if f"{field}=" not in source], function


@pytest.mark.parametrize(("module", "text"), TEXTS)
def test_snakemake_still_says(module, text):
    assert f'{text}"' in SOURCE
    assert f'"{text}' in inspect.getsource(resolve_name(module))


def test_the_lists_hold_what_the_engine_uses_and_no_more():
    tree = ast.parse(SOURCE)
    listed = set(" ".join([*MEMBERS.values(), *FIELDS.values(), OPTIONS]).split())
    assert listed - set(re.findall(r"\w+", SOURCE)) == {"__len__"}

    theirs = {name for module, name in imported(tree) if module.startswith("snakemake")}
    assert theirs - listed == {"script"}

    others = [dict, str, Exception, Path, io, io.StringIO, os, os.path, shlex, sys, logging]
    others += [logging.root, logging.Handler(), logging.makeLogRecord({}), Listener, ForkServer]
    others += [CalledProcessError(1, "")]
    known = {name for owner in others for name in dir(owner)}
    known |= {node.name for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)}
    stored = [node for node in ast.walk(tree) if isinstance(getattr(node, "ctx", 0), ast.Store)]
    known |= {node.attr for node in stored if re.fullmatch(r"self\.\w+", ast.unparse(node))}
    known |= {"code", "i", "mesh"}  # a parameter and the wildcards of our rules
    used = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
    assert used - known - listed == set()


def test_no_other_file_imports_snakemake_or_looks_into_its_workflow():
    for path in {*PACKAGE.rglob("*.py"), *(ROOT / "scripts").glob("*.py")}:
        tree = ast.parse(path.read_text())
        imports = any(module.startswith("snakemake") for module, _ in imported(tree))
        owners = [node.value for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
        looks = any(ast.unparse(owner).endswith("workflow") for owner in owners)
        assert (imports or looks) == path.samefile(engine.__file__), path
    for path in (ROOT / "workflow" / "rules").iterdir():
        assert not re.search(r"\bworkflow\.\w|(from|import) snakemake", path.read_text()), path
