"""Processes that share a cache take turns to compile, and compile each kernel once."""

import fcntl
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from granular.core.compiling import sole_compiler

SIGNATURES = """
import granular
from granular.bich import kernels as bich
from granular.methods.rdc import kernels as rdc, resampled, sweep
from granular.simulation import BOOKS

resampled.compile_ahead()
lines = BOOKS["realistic"].lines(2000)
for measure in "paid", "count":
    granular.reserve(lines, grain="year", replicates=4, segments=[], measures=[measure])
used = [bich.lay_out, bich.add_up, bich.keep, sweep.sweep]
used += [rdc._paid_before, rdc.tabulate, rdc._settle]
print(*(len(kernel.signatures) for kernel in used))
"""


def kernel_cached_in(folder, signatures=()):
    stats = SimpleNamespace(cache_path=folder and str(folder))
    return SimpleNamespace(signatures=signatures, stats=stats)


def gets_turn(kernel, patience=0.0):
    with sole_compiler(kernel, patience) as has_turn:
        return has_turn


def test_one_has_the_turn_and_the_wait_for_it_is_limited(tmp_path):
    kernel = kernel_cached_in(tmp_path)
    with sole_compiler(kernel) as has_turn:
        assert has_turn
        assert not gets_turn(kernel)
        assert not gets_turn(kernel, patience=0.05)
    assert gets_turn(kernel)


def test_the_turn_passes_to_one_that_waits_even_after_a_failure(tmp_path):
    kernel = kernel_cached_in(tmp_path)
    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(ZeroDivisionError), sole_compiler(kernel):
            waiting = pool.submit(gets_turn, kernel, 60)
            raise ZeroDivisionError
        assert waiting.result()


def test_no_turn_where_there_is_nothing_to_share(tmp_path):
    assert not gets_turn(kernel_cached_in(None))
    assert not gets_turn(kernel_cached_in(tmp_path / "deleted"))
    assert not gets_turn(kernel_cached_in(tmp_path, signatures=["compiled"]))


def test_a_file_system_without_locks_is_no_fault(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError("No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    assert not gets_turn(kernel_cached_in(tmp_path), patience=60)


def test_a_run_needs_one_form_of_each_kernel_and_it_is_the_one_compiled_ahead():
    run = subprocess.run([sys.executable, "-c", SIGNATURES], capture_output=True, text=True)
    assert run.stdout.split() == ["1"] * 7, run.stderr
