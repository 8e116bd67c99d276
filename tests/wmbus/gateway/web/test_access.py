"""Who gets an answer."""

import base64
import socket

import pytest

from tests.support.web import Site
from wmbus.errors import UsageError
from wmbus.gateway.web.access import MOST_GUESSES, PASSWORD_VARIABLE, Access, parse_listen
from wmbus.gateway.web.settings import WebSettings

PASSWORD = "grüne:Äpfel 7"


def basic(password):
    return {"Authorization": "Basic " + base64.b64encode(f"me:{password}".encode()).decode()}


@pytest.mark.parametrize(
    ("text", "place"),
    [("8080", ("127.0.0.1", 8080)), ("[::1]:80", ("::1", 80)), ("Pi.local:1", ("pi.local", 1))],
)
def test_where_to_listen(text, place):
    assert parse_listen(text) == place


@pytest.mark.parametrize("text", ["", "web", ":8080", "70000", "http://pi:80", "-1", "::1:80"])
def test_what_is_no_place_to_listen(text):
    with pytest.raises(UsageError, match="HOST:PORT"):
        parse_listen(text)


@pytest.mark.parametrize("host", ["0.0.0.0", "[::]", "192.0.2.1", "pi.local", "0"])
def test_beyond_loopback_there_must_be_a_password(host, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, "")
    with pytest.raises(UsageError, match="needs a password"):
        Access(WebSettings(f"{host}:8080"))
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
    assert not Access(WebSettings(f"{host}:8080")).admits("client", None)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_password_file_as_editors_save_it(tmp_path, encoding):
    path = tmp_path / "password"
    path.write_bytes(f"{PASSWORD}\r\n".encode(encoding))
    assert Access(WebSettings(1, str(path))).admits("client", basic(PASSWORD)["Authorization"])


def test_a_password_file_that_is_empty_or_missing(tmp_path):
    (tmp_path / "empty").write_text("\n")
    with pytest.raises(UsageError, match="is empty"):
        Access(WebSettings(1, str(tmp_path / "empty")))
    with pytest.raises(UsageError, match="cannot read") as raised:
        Access(WebSettings(1, "hunter2"))
    assert "hunter2" not in str(raised.value)


def test_only_known_host_names_are_answered():
    with Site(allowed_hosts=["Meters.example"]) as site:

        def status(host):
            return site.request("/api/meters", headers={"Host": host}).status

        assert {status(h) for h in ("localhost:1", "[::1]:80", "meters.example.")} == {200}
        assert {status(h) for h in ("", "other.example", "localhost.other.example")} == {421}


def test_another_site_may_link_to_the_page_and_no_more():
    with Site() as site:
        headers = {"Sec-Fetch-Site": "cross-site"}
        page, route = (site.request(path, headers=headers) for path in ("/", "/api/meters"))
    assert (page.status, route.status) == (200, 403)
    for answer in (page, route):
        policy = answer.headers["Content-Security-Policy"]
        assert "default-src 'none'" in policy
        assert "unsafe" not in policy


def test_the_password_guards_everything_but_the_health_check(monkeypatch, caplog):
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
    with Site() as site:
        paths = "/", "/static/app.js", "/api/meters", "/api/events", "/metrics", "/nothing"
        assert {site.request(path).status for path in paths} == {401}
        assert site.request("/healthz").text == "failing\n"  # It has no receiver.
        assert site.request("/metrics", headers=basic(PASSWORD)).status == 200
        with socket.create_connection(("127.0.0.1", site.port), 30) as broken:
            broken.sendall(b"GET / HTTP/1.1\r\nAuthorization : Basic hunter2\r\n\r\n")
            assert b" 400 " in broken.recv(100)
        wrong = [basic("x"), basic(""), {"Authorization": "Basic é"}, {"Authorization": "Bearer"}]
        for count in range(MOST_GUESSES):
            assert site.request("/", headers=wrong[count % 4]).status == 401
        assert site.request("/", headers=basic(PASSWORD)).status == 429
    assert "hunter2" not in caplog.text
