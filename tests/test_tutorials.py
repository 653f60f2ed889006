"""Each tutorial, followed in an empty folder: its files are saved, and its commands are run."""

import re
import shlex
import signal
import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.support import ROOT, Process, free_endpoint, risctl

#: The files that each one promises, and some of what it must print.
RESULTS = {
    "link": (["beam-gains.pdf", "table.csv", "null.html"], r"gain +\+(1[5-9]|2\d)\..*gain +\+[3-6]\d\."),
    "vna": (["channel.h5", "so.csv", "check-gains.pdf"], "readings in all +283"),
    "radio": (["run.html", "designs.mat"], "delivered"),
    "solver": (["compared/solvers.pdf", "recorded/solvers.pdf"], "anytime.*pdd.* so\n.*my_solver.py:design"),
}
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


class Reader:
    """Someone at a terminal. Only the ports differ, so that tests can run side by side."""

    def __init__(self, folder, stack):
        self.folder, self.stack, self.printed, self.running = folder, stack, "", []
        self.ports = {f"tcp://127.0.0.1:{port}": free_endpoint() for port in (5555, 5556)}

    def save(self, name, text, mode="w"):
        for usual, free in self.ports.items():
            text = text.replace(usual, free)
        with (self.folder / name).open(mode) as file:
            file.write(text)

    def type(self, line):
        program, *arguments = shlex.split(line, comments=True)
        if "until Ctrl-C" in line:
            self.running.append(self.stack.enter_context(Process(*arguments, cwd=self.folder)))
            self.running[-1].says("ready")
            return
        if program == "python":
            done = subprocess.run(
                [sys.executable, *arguments], cwd=self.folder, capture_output=True, text=True
            )
        else:
            done = risctl(*arguments, cwd=self.folder)
        assert done.returncode == 0, f"{line}\n{done.stdout}{done.stderr}"
        self.printed += done.stdout
        if arguments[0] == "init":
            config = (self.folder / "lab.toml").read_text()
            self.save(
                "lab.toml",
                config + '[publish]\nbind = "tcp://127.0.0.1:5556"\n' * ("[publish]" not in config),
            )


@pytest.mark.long
@pytest.mark.parametrize("page", sorted((ROOT / "docs/tutorials").glob("*.md")), ids=lambda page: page.stem)
def test_a_tutorial_gives_what_it_promises(page, tmp_path):
    with ExitStack() as stack:
        reader = Reader(tmp_path, stack)
        for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
            if language == "sh":
                for line in text.splitlines():
                    reader.type(line)
            else:
                added, name = re.match(r"# (add to )?(\S+)\n", text).groups()
                reader.save(name, text, "a" if added else "w")
        for process in reader.running:
            assert process.finish(signal.SIGINT) == 0
            assert re.search(r"frames +[1-9]\d* applied", "".join(process.out.seen))
    files, words = RESULTS[page.stem]
    assert [name for name in files if not (tmp_path / name).exists()] == []
    assert re.search(words, reader.printed, re.DOTALL), reader.printed


def test_the_readmes_python_runs_as_pasted(tmp_path):
    (code,) = [
        text for language, text in BLOCK.findall((ROOT / "README.md").read_text()) if language == "python"
    ]
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert float(done.stdout.split()[0]) > 35, done.stderr
