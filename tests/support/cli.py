"""Runs the command line in this process."""

import contextlib
import io
import json
from dataclasses import dataclass

from nlpsa.app.cli import main


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def nlpsa(*arguments):
    """`nlpsa("process", folder, "--json")`: the exit status and what was printed."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([str(argument) for argument in arguments])
    return Outcome(status, out.getvalue(), err.getvalue())
