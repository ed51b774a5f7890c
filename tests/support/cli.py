"""Running the `metergate` command in this process, against the stack on moto."""

import io
import sys
from typing import NamedTuple

from metergate_tools import client
from metergate_tools.cli import main, output


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


def runner(admin, monkeypatch, capsys):
    real = client.Client
    monkeypatch.setattr(output, "find_connection", lambda: admin.connection)
    monkeypatch.setattr(client, "Client", lambda known: real(known, admin.http._transport))

    def run(*arguments, stdin=""):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["metergate", *map(str, arguments)])
        monkeypatch.setattr(sys, "stdin", io.StringIO(stdin))
        try:
            main.main()
        except SystemExit as end:
            return Outcome(end.code, *capsys.readouterr())
        raise AssertionError("A command always exits")

    return run
