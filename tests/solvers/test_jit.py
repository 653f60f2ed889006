import math
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import controller
from controller.solvers import SOLVERS, clock

pytestmark = pytest.mark.long

ROOT = Path(controller.__file__).parents[1]


def python(script, folder=ROOT, **environment):
    inherited = {
        name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR" or folder == ROOT
    }
    done = subprocess.run(
        [sys.executable, "-B", "-c", script],
        cwd=folder,
        env=inherited | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.fixture
def install(tmp_path):
    """A copy of the package with one kernel that calls another in a second file."""
    shutil.copytree(
        ROOT / "controller", tmp_path / "controller", ignore=shutil.ignore_patterns("__pycache__")
    )
    header = "from controller.solvers.jit import leaf\n"
    solvers = tmp_path / "controller" / "solvers"
    (solvers / "inner.py").write_text(f"{header}@leaf\ndef inner(): return 1")
    (solvers / "outer.py").write_text(f"{header}from .inner import inner\n@leaf\ndef outer(): return inner()")
    return tmp_path


CALL = """
from controller.solvers import numba_internals, outer
compiles = []
with numba_internals.before_each_compile(compiles.append):
    result = outer.outer()
print("compiling" if compiles else "", result)
"""


def test_the_cache_serves_until_a_callee_in_another_file_changes(install):
    assert python(CALL, install) == ["compiling", "1"]
    assert python(CALL, install) == ["1"]
    inner = install / "controller" / "solvers" / "inner.py"
    inner.write_text(inner.read_text().replace("return 1", "return 2"))
    assert python(CALL, install) == ["compiling", "2"]


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is moved by an XDG variable")
def test_kernels_run_where_no_cache_can_be_written(install):
    # A file in a folder's place stops root too, which permissions do not.
    blocked = install / "controller" / "solvers" / "__pycache__"
    blocked.touch()
    assert python(CALL, install, XDG_CACHE_HOME=str(blocked)) == ["compiling", "1"]


NEW_RELEASE = "import numba; from numba.core import caching, dispatcher; numba.__version__ = '99.0'\n"
RENAMED_STAMP = """
caching.IndexDataCacheFile._source_stamp = property(lambda self: "kept elsewhere", lambda self, value: None)
"""
MOVED_CACHE = """
dispatcher.Dispatcher.enable_caching = lambda self: None
"""
NEW_ARGUMENT = """
resolve, template = dispatcher.Dispatcher.get_call_template, numba.types.Dispatcher.get_call_type
dispatcher.Dispatcher.get_call_template = lambda self, args, kws, new=None: resolve(self, args, kws)
def get_call_type(self, context, args, kws):
    self.dispatcher.get_call_template(args, kws, None)
    return template(self, context, args, kws)
numba.types.Dispatcher.get_call_type = get_call_type
"""
FEWER_OPTIONS = """
njit = numba.njit
def documented_njit(*args, **options):
    if set(options) - {"cache", "nogil", "fastmath", "error_model"}:
        raise KeyError("Unrecognized options")
    return njit(*args, **options)
numba.njit = documented_njit
"""
NO_EVENTS = "import sys; del numba.core.event; sys.modules['numba.core.event'] = None\n"


@pytest.mark.parametrize(
    ("changes", "first", "again"),
    [
        ("", ["compiling"], []),
        (RENAMED_STAMP, ["compiling"], ["compiling"]),
        (MOVED_CACHE + NEW_ARGUMENT + FEWER_OPTIONS + NO_EVENTS, [], []),
    ],
    ids=["the same inside", "ignores our stamp", "all else differs"],
)
def test_an_unknown_numba_neither_crashes_nor_serves_a_stale_kernel(install, changes, first, again):
    solvers = install / "controller" / "solvers"
    (solvers / "inner.py").write_text(
        "from controller.solvers.anytime.jit import inlined\n@inlined\ndef inner(): return 1"
    )
    (solvers / "anytime" / "__init__.py").write_text("")
    script = NEW_RELEASE + changes + CALL
    assert python(script, install) == [*first, "1"]
    assert python(script, install) == [*again, "1"]
    (solvers / "inner.py").write_text((solvers / "inner.py").read_text().replace("return 1", "return 2"))
    assert python(script, install) == [*first, "2"]


def test_a_kernel_that_only_a_kernel_called_gets_no_machine_code_until_python_calls_it(install):
    script = CALL + "print(len(outer.inner.signatures), outer.inner(), len(outer.inner.signatures))"
    assert python(script, install) == ["compiling", "1", "0", "1", "1"]


def test_importing_the_package_leaves_numba_alone():
    assert python("import sys, controller.solvers; print('numba' in sys.modules)") == ["False"]


def test_kernels_read_the_clock_of_perf_counter():
    clock.share(0.0, 1.0)
    before = time.perf_counter()
    halfway = clock.share(before + 100, 0.5)
    assert before - 1e-6 <= 2 * halfway - (before + 100) <= time.perf_counter() + 1e-6
    assert clock.expired(before - 1e-6)
    assert not clock.expired(math.inf)
    assert clock.share(math.inf, 0.5) == math.inf


def test_the_second_process_compiles_the_kernels_that_the_first_would_load():
    script = """
from controller.solvers import warm_up, warming
warm_up(None, "anytime", lambda: None)
warming.second_half(lambda: print("compiled for other types"))
"""
    assert python(script) == []


def test_no_answer_of_a_users_solver_needs_a_kernel_that_the_warm_up_missed():
    script = """
from controller.solvers import completion, numba_internals, own, warm_up
from tests.solvers.cases import FORMS, make, np
warm_up(None, None, lambda: None)
kernels = completion.select_greedy, completion.water_fill
print(*(len(kernel.signatures) for kernel in kernels))
with numba_internals.before_each_compile(print):
    for options in FORMS.values():
        system, channel = make(**options)
        design = completion.complete(system, channel, own.Answer(np.zeros(system.elements, int), None, None))
        completion.complete(system, channel, own.Answer(design.codes, None, design.precoders))
print(*(len(kernel.signatures) for kernel in kernels))
"""
    assert python(script) == ["1"] * 4


NO_NEW_SIGNATURE = """
import gc
import numba
from controller.solvers import solve, warm_up
from tests.solvers.cases import DEGENERATE, FORMS, make

def signatures():
    return sum(len(k.signatures) for k in gc.get_objects() if type(k) is numba.core.registry.CPUDispatcher)

warm_up(make()[0], {solver!r}, lambda: None)
print(signatures())
for options in (FORMS | DEGENERATE).values():
    system, channel = make(**options)
    for budget_s in (None, 0, 1e-3):
        solve(system, channel, {solver!r}, budget_s=budget_s)
        for array in (channel.G, channel.H, channel.C, channel.D):
            if array is not None:
                array.setflags(write=False)
print(signatures())
"""


@pytest.mark.parametrize("solver", SOLVERS)
def test_no_frame_needs_a_kernel_that_the_warm_up_missed(solver):
    warm, used = python(NO_NEW_SIGNATURE.format(solver=solver))
    assert int(warm) == int(used) > 0
