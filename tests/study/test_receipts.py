"""Receipts, locks and checksums, without Snakemake."""

import errno
import fcntl
import json
import os
import socket
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from newtonpod import InputError, NewtonpodError, meshes
from newtonpod.artefacts import netcdf
from newtonpod.formats.atomic import writing
from newtonpod.formats.yaml_files import parse_setting
from newtonpod.study.locking import LOCKS, locked
from newtonpod.study.receipts import SAMPLE_BYTES, changed_key, objection, terms, write_receipt

JOB = {"config": '{"a": {"b": 1}}', "code": "1", "inputs": ["x", "y"], "outputs": ["o/p", "o/q"]}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("o").mkdir()
    for name in (*JOB["inputs"], *JOB["outputs"]):
        Path(name).write_text(name)
    write_receipt(terms(**JOB), JOB["outputs"])


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, ""),
        ({"inputs": None}, ""),
        ({"config": '{"a": {"b": 2}}'}, "a.b has changed in the config"),
        ({"code": "2"}, "The code has changed"),
        ({"inputs": ["x"]}, "The input ../y has changed"),
        ({"inputs": ["y", "x"]}, "The input ../y has changed"),
        ({"inputs": ["x", "y", "z"]}, "The input ../z has changed"),
        ({"outputs": ["o/p", "o/q", "o/r"]}, "The output r is not as its job left it"),
    ],
)
def test_a_receipt_holds_for_the_same_job_alone(change, expected):
    assert objection(**{**JOB, **change}) == expected


@pytest.mark.parametrize("name", ["y", "o/q", "o/.p.json"])
@pytest.mark.parametrize("text", [None, "z", "[]", "{}"])
def test_a_receipt_fails_with_any_of_its_files(name, text):
    Path(name).unlink()
    if text:
        Path(name).write_text(text)
    assert objection(**JOB)


@pytest.mark.parametrize(
    ("new", "key"),
    [
        ('{"f": {"v": 1, "w": 2}}', ""),
        ('{"f": {"w": 2, "v": 1}}', "f.v"),
        ('{"f": {"v": true, "w": 2}}', "f.v"),
        ('{"f": {"v": 1}}', "f.w"),
        ('{"f": {"v": 1, "w": 2}, "g": null}', "g"),
    ],
)
def test_the_changed_key_is_named(new, key):
    assert changed_key({"f": {"v": 1, "w": 2}}, json.loads(new)) == key


def test_large_artefacts_of_two_jobs_differ_at_their_ends():
    job = {**JOB, "inputs": ["large.nc"]}
    values = {name: netcdf.variable("node", np.zeros(SAMPLE_BYTES), name) for name in "ab"}
    found = []
    for seconds in (1.0, 1.000001):
        dataset = xr.Dataset(values, attrs={"job_seconds": seconds})
        netcdf.save(dataset, "large.nc", meshes.interval(2), {})
        found.append(terms(**job))
    assert found[0] != found[1]


def test_every_array_of_an_artefact_has_a_checksum():
    random = np.random.default_rng(0)
    x1, time, values = random.random(50), np.sort(random.random(40)), random.random((40, 50))
    dataset = xr.Dataset(
        {"values": (("time", "node"), values)},
        {"x1": ("node", x1), "time": time},
        {"kind": "mesh"},
    )
    netcdf.save(dataset, "whole.nc", meshes.interval(2), {})
    assert netcdf.load("whole.nc")["time"].values.tolist() == time.tolist()
    for array in (x1, time, values):
        content = bytearray(Path("whole.nc").read_bytes())
        content[content.index(array.tobytes()) + 8] ^= 1
        Path("flipped.nc").write_bytes(content)
        with pytest.raises(InputError, match="damaged"):
            netcdf.load("flipped.nc")


@pytest.mark.parametrize(("number", "full"), [(errno.ENOSPC, True), (errno.EROFS, False)])
def test_only_a_full_disk_asks_for_room(number, full):
    with pytest.raises(NewtonpodError, match=os.strerror(number)) as raised, writing("file"):
        raise OSError(number, os.strerror(number))
    assert ("make room" in str(raised.value)) == full


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("name=1.10", {"name": "1.10"}),
        ("a={name: [007, True], b: 007}", {"a": {"name": ["007", "True"], "b": 7}}),
        ("a={1.10: 1e-3, b: [0, null]}", {"a": {"1.10": 0.001, "b": [0, None]}}),
        ("a=x1 <= 0.5", {"a": "x1 <= 0.5"}),
        ("a=false", {"a": False}),
        ("a=", {"a": None}),
    ],
)
def test_a_setting_is_typed_as_in_a_file(setting, expected):
    assert parse_setting(setting, ["name"]) == expected


@pytest.fixture
def no_flock(monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", flock)


@pytest.mark.parametrize("file_system", ["folder", "no_flock"])
def test_a_study_has_one_run_at_a_time(request, file_system):
    request.getfixturevalue(file_system)
    for _ in range(2):
        with (
            locked("results/a"),
            locked("results/b"),
            locked("part/results/a"),
            pytest.raises(InputError, match="another run is working on results/a"),
            locked("results/a"),
        ):
            pass


def test_without_flock_a_dead_run_is_no_obstacle_unless_it_was_on_another_machine(no_flock):
    with subprocess.Popen(["true"]) as dead:
        LOCKS.mkdir(parents=True)
    (LOCKS / "a@owner").symlink_to(f"{socket.gethostname()}:{dead.pid}")
    with locked("results/a"):
        pass
    (LOCKS / "a@owner").symlink_to(f"another.invalid:{dead.pid}")
    with pytest.raises(InputError, match=r"delete \.snakemake/live/a@owner"), locked("results/a"):
        pass
