import io
import json
import sys
from unittest import mock

import pytest
import yaml

from rolemapper.cli.main import main
from tests.command import Done
from tests.lab.certificates import Certificates
from tests.lab.proxy import Proxy
from tests.unit.cli.server import Server


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """The command, in this process and in an empty folder, with the given files put there first."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("rolemapper.cli.main.gc", mock.Mock())  # Its tuning is for a process that soon ends.

    def run(*arguments, files=None, input=""):
        for name, content in (files or {}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            text = content if isinstance(content, str | bytes) else json.dumps(content)
            (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        monkeypatch.setattr(sys, "argv", ["rolemapper", *map(str, arguments)])
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(input.encode())))
        with pytest.raises(SystemExit) as end:
            main()
        return Done(end.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def server(monkeypatch, tmp_path):
    """The stand-in for Elasticsearch that the command will call."""
    proxy = Proxy(None, Certificates(tmp_path), tls=False)
    proxy.fault = Server()
    proxy.fault.calls = proxy.calls
    monkeypatch.setenv("ELASTICSEARCH_URL", proxy.url)
    monkeypatch.setattr("rolemapper.offboarding.revocation.PAUSE_SECONDS", 0)
    yield proxy.fault
    proxy.stop()


@pytest.fixture
def diff(cli):
    def run(old, new, *options):
        files = {"old.yaml": yaml.safe_dump_all(old), "new.yaml": yaml.safe_dump_all(new)}
        return cli("diff", "--from", "old.yaml", "-f", "new.yaml", *options, files=files)

    return run
