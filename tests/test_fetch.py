"""Downloads, from a server on this machine that every source is pointed at."""

import hashlib
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import pandas as pd
import pytest

from nprlit.core.errors import MissingDataError
from nprlit.data import sources
from nprlit.data.fetch import fetch
from nprlit.data.goyal_welch import goyal_welch
from nprlit.data.publishers import nasdaq
from nprlit.data.sources import SOURCES
from nprlit.reports.cli import main

GOOD = b"observation_date,NASDAQCOM\n1990-01-30,99\n1990-01-31,100\n1990-02-01,\n1990-02-28,110\n1990-03-01,111\n"
FAILURES = {
    "HTTP error": (503, b"busy", 4),
    "sign-in page": (200, b"<!DOCTYPE html><p>Sign in", None),
    "another table": (200, b"date,x\n1990,1\n1991,2\n", None),
    "empty": (200, b"", 0),
    "cut short": (200, GOOD[:-2], len(GOOD)),
    "too large": (200, GOOD * 1000, None),
}


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(self.path[1:])
            answer = server.answers.get(self.path[1:], (404, b"", 0))
            status, body, length = answer.pop(0) if isinstance(answer, list) else answer
            self.send_response(status)
            if length is not None:
                self.send_header("Content-Length", str(length))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *arguments):
            pass

    server = HTTPServer(("127.0.0.1", 0), Handler)
    server.answers, server.asked = {"nasdaq": (200, GOOD, None)}, []
    Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    for name, source in SOURCES.items():
        here = f"http://127.0.0.1:{server.server_port}/{name}"
        moved = replace(source, url=source.url and here, mirror=source.mirror and f"{here}/mirror")
        monkeypatch.setitem(SOURCES, name, moved)
    monkeypatch.setattr(sources, "PAUSES", (0, 0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("NPRLIT_CACHE", str(tmp_path / "cache"))
    yield server
    server.shutdown()
    server.server_close()


@pytest.fixture
def own(tmp_path, monkeypatch):
    """An empty NPRLIT_DATA."""
    monkeypatch.setenv("NPRLIT_DATA", str(tmp_path / "own"))
    return tmp_path / "own"


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_one_failing_source_does_not_stop_the_others(own):
    report = fetch()
    assert not report.ok and list(report.files) == list(SOURCES)
    assert [name for name, status in report.files.items() if status.state != "failed"] == ["nasdaq"]
    assert list(nasdaq()["close"]) == [100, 110]
    assert all(source.terms in str(report) for source in SOURCES.values())


def test_the_network_is_touched_only_on_request(server, own):
    with pytest.raises(MissingDataError):
        nasdaq()
    assert fetch(download=False).files["nasdaq"].state == "absent"
    with pytest.raises(ValueError, match="Did you mean 'jst'"):
        fetch(["nasdaq", "jts"])
    assert server.asked == []
    nasdaq(download=True)
    nasdaq(download=True)
    assert fetch("nasdaq").files["nasdaq"].state == "present" and server.asked == ["nasdaq"]


@pytest.mark.parametrize("cached", [False, True])
@pytest.mark.parametrize("failure", FAILURES)
def test_a_bad_download_leaves_the_cache_as_it_was(server, own, tmp_path, monkeypatch, failure, cached):
    monkeypatch.setattr(sources, "MAX_FILE_BYTES", 10_000)
    if cached:
        assert fetch("nasdaq").ok
    before = contents(tmp_path)
    server.answers["nasdaq"] = FAILURES[failure]
    status = fetch("nasdaq", force=True).files["nasdaq"]
    assert status.state == "failed" and str(tmp_path / "cache" / SOURCES["nasdaq"].file) in status.detail
    assert ("larger than" in status.detail) == (failure == "too large")
    assert contents(tmp_path) == before


def test_a_spoilt_copy_is_replaced_in_the_cache_but_not_in_the_users_folder(own, tmp_path):
    for folder, state in ((tmp_path / "cache", "downloaded"), (own, "failed")):
        (folder / "nasdaq").mkdir(parents=True)
        (folder / SOURCES["nasdaq"].file).write_text("spoilt")
        assert fetch("nasdaq").files["nasdaq"].state == state
    assert "still prefer" in str(fetch("nasdaq", force=True))
    assert (own / SOURCES["nasdaq"].file).read_text() == "spoilt"


@pytest.mark.parametrize("failure", ["HTTP error", "cut short"])
def test_a_passing_fault_is_tried_again(server, own, failure):
    server.answers["nasdaq"] = [FAILURES[failure], FAILURES[failure], (200, GOOD, None)]
    status = fetch("nasdaq").files["nasdaq"]
    assert status.state == "downloaded" and server.asked == ["nasdaq"] * 3
    assert status.sha256 == hashlib.sha256(GOOD).hexdigest() and "Not an edition that we checked" in status.detail


@pytest.mark.parametrize(("answer", "tries"), [((404, b"", 0), 1), (FAILURES["sign-in page"], 1), ((503, b"", 0), 3)])
def test_a_mirror_comes_second_and_only_with_its_checksum(server, own, monkeypatch, answer, tries):
    server.answers = {"nasdaq": answer, "nasdaq/mirror": (200, GOOD, None)}
    assert "wrong checksum" in fetch("nasdaq").files["nasdaq"].detail
    assert server.asked == ["nasdaq"] * tries + ["nasdaq/mirror"] and sources.find_source("nasdaq") is None
    monkeypatch.setitem(SOURCES, "nasdaq", replace(SOURCES["nasdaq"], sha256=hashlib.sha256(GOOD).hexdigest()))
    assert list(nasdaq(download=True)["close"]) == [100, 110]


def test_a_cache_of_the_first_release_is_read(server, own, tmp_path):
    (tmp_path / "cache/nasdaq").mkdir(parents=True)
    (tmp_path / "cache/nasdaq/NASDAQCOM.csv").write_bytes(GOOD)
    assert fetch("nasdaq").files["nasdaq"].state == "present" and not server.asked


@pytest.mark.needs(*(source.file for source in SOURCES.values()))
def test_the_real_files_pass_through_their_mirrors(server, data_dir, own):
    for name, source in SOURCES.items():
        server.answers[f"{name}/mirror" if source.mirror else name] = (200, (data_dir / source.file).read_bytes(), None)
    del server.answers["nasdaq"]
    assert goyal_welch(vintage=2018, download=True).attrs["edition"] == "Goyal-Welch, to 2018"
    assert server.asked == ["goyal-welch-2018/mirror"]
    assert all("Known edition" in status.detail for status in fetch().files.values())


@pytest.mark.needs("shiller/chapt26.xlsx", "shiller/ie_data.xls")
def test_replicate_downloads_only_when_asked_and_then_grades(server, data_dir, own, tmp_path):
    for name in ("shiller-annual", "shiller-monthly"):
        server.answers[name] = (200, (data_dir / SOURCES[name].file).read_bytes(), None)
    command = ["replicate", "scholz-prior", "--exhibit", "Table 4.1", "--out", str(tmp_path / "report")]
    assert main(command) == 0 and not server.asked
    assert set(pd.read_csv(tmp_path / "report/ledger.csv")["verdict"]) == {"drawn"}
    assert main([*command, "--download"]) == 0 and "shiller-annual" in server.asked
    assert set(pd.read_csv(tmp_path / "report/ledger.csv")["verdict"]) == {"matches"}
