"""What a user's program can see of risctl, as lines of text that two versions can be compared by.

Run as a script, this writes `files/` with whichever risctl is on the path:

    git worktree add ../released 14c8d4c
    PYTHONPATH=../released python tests/release/observe.py
"""

import dataclasses
import enum
import inspect
import json
import re
import shutil
import signal
import tempfile
import threading
import tomllib
import typing
import urllib.request
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import tomli_w
import typer
import zmq

import risctl
from controller.config import Config
from risctl.cli.app import app
from tests import support
from tests.support import WAIT_S, Inbox, Process, free_endpoint, records_of, zmq_socket

FILES = Path(__file__).with_name("files")
SWEEP = ("sweep", "--vary", "system.noise_dbm=-10,0", "--realisations", 2, "--solver", "so", "--workers", 1)
ROUTES = ("", "index.html", "snapshot.json")
LIMITS = ("minimum", "exclusiveMinimum", "minItems", "maximum", "exclusiveMaximum", "maxItems")
FRAMES = 2


def csi(seq):
    """A frame whose values are exact in any precision, with no random generator behind them."""

    def array(*shape):
        count = np.arange(np.prod(shape)).reshape(shape) + seq
        return (count**2 % 7 - 3 + 1j * (count**3 % 11 - 5)) / 4

    return {"G": array(5, 8), "H": array(8, 3), "D": array(5, 3)}


def python_names():
    for name in risctl.__all__:
        value = getattr(risctl, name)
        yield f"{name}: {'class' if inspect.isclass(value) else 'function'}"
        yield from _class(name, value) if inspect.isclass(value) else _signature(name, value)


def _signature(owner, function):
    yield f"{owner}: callable"
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            yield f"{owner}: takes any {argument.kind.description}"
            continue
        if argument.kind != argument.KEYWORD_ONLY:
            yield f"{owner}: takes {argument.name} in place {place}"
        if argument.kind != argument.POSITIONAL_ONLY:
            yield f"{owner}: takes {argument.name} by name"
        if argument.default is argument.empty:
            yield f"{owner}: requires {argument.name}"
        else:
            yield f"{owner}: {argument.name} defaults to {argument.default!r}"


def _class(name, cls):
    yield from (f"{name}: is a {base.__name__}" for base in cls.__mro__[1:-1] if base.__name__ != "ABC")
    yield from (f"{name}: requires {method}()" for method in getattr(cls, "__abstractmethods__", ()))
    if inspect.isfunction(cls.__init__):
        yield from _signature(name, cls)
    members = {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    for base in cls.__mro__:
        if base.__module__ not in ("builtins", "abc"):
            members |= {*vars(base), *inspect.get_annotations(base)}
            members |= set(re.findall(r"\bself\.(\w+)(?:: [^=\n]+)? = ", inspect.getsource(base)))
    if name == "EmulatedBoard":  # docs/plugins.md makes only these public
        members &= {"port", "latched", "reboot", "device", "__enter__", "__exit__"}
    for member in members:
        if member in ("__enter__", "__exit__") or not member.startswith("_"):
            yield f"{name}: has {member}"
        if not member.startswith("_"):
            value = getattr(cls, member, None)
            if inspect.isfunction(value) and name != "DriverContract":  # pytest alone calls its methods
                yield from _signature(f"{name}.{member}", value)
            elif isinstance(value, int | float | str):
                yield f"{name}: {member} defaults to {value!r}"


def commands():
    root = typer.main.get_command(app)
    for name, command in {"risctl": root, **root.commands}.items():
        yield f"{name}: command"
        types = typing.get_type_hints(inspect.unwrap(command.callback))
        arguments = [given for given in command.params if given.param_type_name == "argument"]
        for given in command.params:
            labels = [*given.opts, *given.secondary_opts]
            for label in [f"argument {arguments.index(given)}"] if given in arguments else labels:
                yield f"{name}: {label} {'is a flag' if getattr(given, 'is_flag', 0) else 'takes a value'}"
                need = f"requires {label}" if given.required else f"{label} defaults to {given.default}"
                yield f"{name}: {need}"
                if given.multiple or given.nargs == -1:
                    yield f"{name}: {label} may be repeated"
                yield from (f"{name}: {label} may be {word}" for word in _choices(types[given.name]))


def _choices(annotation):
    if isinstance(annotation, enum.EnumType):
        return [member.value for member in annotation]
    if inner := typing.get_args(annotation):
        return [word for part in inner for word in _choices(part)]
    return [annotation] if isinstance(annotation, str) else []


def config_keys():
    schema = Config.model_json_schema()

    def walk(key, node):
        if "$ref" in node:
            yield from walk(key, schema["$defs"][node["$ref"].rpartition("/")[2]])
        for choice in node.get("anyOf", ()):
            yield from walk(key, choice)
        if "default" in node and not isinstance(node["default"], dict):
            yield f"{key}: defaults to {json.dumps(node['default'])}"
        if node.get("type", "null") != "null":
            yield f"{key}: takes {node['type']}"
        yield from (f"{key}: may be {word}" for word in node.get("enum", ()))
        yield from (f"{key}: requires {name}" for name in node.get("required", ()))
        for limit in LIMITS:
            if limit in node:
                yield f"{key}: limit {limit} {node[limit]}"
        for item in [*node.get("prefixItems", ()), *([node["items"]] if "items" in node else ())]:
            yield from walk(f"{key}[]", item)
        for name, child in node.get("properties", {}).items():
            yield from walk(f"{key}.{name}", child)

    return walk("config", schema)


def fields(owner, value):
    """The names and JSON types in a message, and the values that programs branch on."""
    if value is None:
        yield f"{owner}: present"
        return
    kind = "number" if type(value) in (int, float) else type(value).__name__
    yield from (f"{owner}: present", f"{owner}: {kind}")
    if owner.endswith((".v", ".ok", ".status")):
        yield f"{owner}: is {value}"
    if isinstance(value, dict):
        for name, item in value.items():
            yield from fields(f"{owner}.{name}", item)
    elif isinstance(value, list):
        for item in value:
            yield from fields(f"{owner}[]", item)


def _tables(**changes):
    tables = tomllib.loads((FILES / "lab.toml").read_text())
    patient = {"timeout_ms": 1000 * WAIT_S}
    for more in ({"ris": patient, "switch": patient, "publish": {"bind": free_endpoint()}}, changes):
        tables |= {name: tables.get(name, {}) | keys for name, keys in more.items()}
    return tables


@contextmanager
def _daemon(folder, tables, *flags):
    name = tables["csi"].get("source", "stream")
    (folder / f"{name}.toml").write_text(tomli_w.dumps(tables))
    with Process(
        "run", "-c", f"{name}.toml", "--jsonl", "--record", f"{name}.risrec", *flags, cwd=folder
    ) as run:
        yield run
        assert run.finish(signal.SIGTERM) == 0, run.err.seen


def _fetch(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=WAIT_S) as reply:
        return reply.headers.get_content_type(), reply.read().decode()


def stream_run(folder):
    source, control = free_endpoint(), free_endpoint()
    page, metrics = (free_endpoint().removeprefix("tcp://") for _ in range(2))
    tables = _tables(csi={"connect": source}, control={"bind": control, "timeout_ms": 1000 * WAIT_S})
    flags = ("--save-csi", "csi.h5", "--log-json", "--web-port", page, "--metrics", metrics)
    with (
        risctl.Publisher(source) as sender,
        zmq_socket(zmq.SUB) as states,
        zmq_socket(zmq.SUB) as records,
        zmq_socket(zmq.REQ) as asker,
        _daemon(folder, tables, *flags) as run,
    ):
        for socket, topic in ((records, b"design"), (states, b"state")):
            socket.connect(tables["publish"]["bind"])
            socket.subscribe(topic)
        records.subscribe(b"state")  # a heartbeat shows that it has joined
        yield from fields("log", json.loads(run.says("ready")))
        records.recv_multipart()
        assert sender.wait(WAIT_S)
        for seq in range(FRAMES):
            sender.send(**csi(seq), noise_dbm=-7.0 if seq else None)
            yield from fields("jsonl", run.record())
        while (parts := records.recv_multipart())[0] != b"design":
            pass
        yield from fields("record", json.loads(parts[1]))
        while not (state := json.loads(states.recv_multipart()[1]))["design"]:
            pass
        yield from fields("state", state)
        asker.connect(control)
        requests = {
            "set": {"set": {"codes": [1] * 8, "antennas": [2, 4]}},
            "refusal": {"set": {"codes": [9]}},
            "release": {"release": True},
        }
        for name, request in requests.items():
            asker.send_json({"v": 1, **request})
            yield from fields(f"control {name}", asker.recv_json())
        yield from (f"page /{route}: {_fetch(f'http://{page}/{route}')[0]}" for route in ROUTES)
        text = _fetch(f"http://{metrics}/metrics")[1]
        yield from (f"{name}: {kind}" for name, kind in re.findall(r"^# TYPE (risctl\w+) (\w+)", text, re.M))
        yield from (f"{sample}: sample" for sample in re.findall(r"^risctl\S+", text, re.M))
    summary = next(line for line in map(json.loads, run.err.seen) if "counts" in line)
    yield from fields("log summary", summary)


def _probed_run(folder, source, reply):
    radio = {"source": source, "connect": free_endpoint(), "probes": 24}
    tables = _tables(csi=radio | {"hold_ms": 1000 * WAIT_S, "probe_timeout_ms": 1000 * WAIT_S})
    with zmq_socket(zmq.REP) as socket:
        socket.bind(radio["connect"])
        with _daemon(folder, tables) as run:
            while not run.out.seen:
                assert run.popen.poll() is None, run.err.seen
                if socket.poll(20):
                    request = socket.recv_json()
                    yield from fields(f"{source} probe", request)
                    socket.send_multipart(reply(request))
            yield from fields(f"{source} record", run.record())


def sounding_run(folder):
    def reply(request):
        arrays = [{"name": "Y", "dtype": "complex64", "shape": [2, 3]}]
        header = {"v": 1, "seq": 0, "probe": request["probe"], "arrays": arrays}
        return [b"csi", json.dumps(header).encode(), csi(0)["D"][request["antennas"]].astype("<c8").tobytes()]

    return _probed_run(folder, "sounding", reply)


def power_run(folder):
    def reply(request):
        return [json.dumps({"probe": request["probe"], "power_db": -41.5 - request["probe"] % 3}).encode()]

    return _probed_run(folder, "power", reply)


def failed_run(folder):
    """Through the Python API, with a surface that vanishes after the first frame."""
    records, stop, source, counts = Inbox(), threading.Event(), free_endpoint(), {}
    spec = risctl.BoardSpec(kind="ris", port="sim", elements=8, bits=2)
    with ExitStack() as plugged, risctl.Publisher(source) as sender:
        board = plugged.enter_context(risctl.EmulatedBoard("native", spec))
        tables = _tables(csi={"connect": source}, ris={"port": board.port})
        loop = threading.Thread(
            target=lambda: counts.update(risctl.run(tables, on_record=records, stop=stop))
        )
        loop.start()
        try:
            assert sender.wait(WAIT_S)
            sender.send(**csi(0))
            yield from fields("on_record", records.next())
            plugged.close()
            sender.send(**csi(1))
            yield from fields("failed record", records.next())
        finally:
            stop.set()
            loop.join()
    yield from (f"counts: has {name}" for name in ("applied", "failed") if counts[name] == 1)


def command(*arguments, cwd):
    done = support.risctl(*arguments, cwd=cwd)
    assert done.returncode == 0, done.stderr
    return done


def solved_designs(folder):
    shutil.copy(FILES / "lab.toml", folder)
    np.savez(folder / "frames.npz", **{name: [csi(seq)[name] for seq in range(FRAMES)] for name in "GHD"})
    for ending, solver in (("npz", "pdd"), ("mat", "so"), ("csv", "so")):
        flags = ("--solver", solver, "--jsonl", "--out", f"designs.{ending}")
        done = command("solve", "frames.npz", *flags, cwd=folder)
        yield from fields(f"{solver} record", records_of(done)[0])


STATIC = (python_names, commands, config_keys)
RUNS = (stream_run, sounding_run, power_run, failed_run, solved_designs)


def _write_files(folder):
    seen = {part: part() for part in STATIC} | {part: part(folder) for part in RUNS}
    for part, lines in seen.items():
        (FILES / f"{part.__name__}.txt").write_text("".join(f"{line}\n" for line in sorted(set(lines))))
    command("init", "init.toml", cwd=folder)
    command(*SWEEP, "--out", ".", cwd=folder)
    for source in ("stream", "sounding", "power"):
        command("export", f"{source}.risrec", f"{source}.jsonl", cwd=folder)
    command("export", "stream.risrec", "export.npz", cwd=folder)
    (folder / "held.json").write_text(command("get", "--json", cwd=folder).stdout)
    for pattern in (
        "init.toml",
        "*.risrec",
        "*.jsonl",
        "*.h5",
        "designs.*",
        "rate*.csv",
        "export.*",
        "*.json",
    ):
        for path in folder.glob(pattern):
            shutil.copy(path, FILES)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        _write_files(Path(scratch))
