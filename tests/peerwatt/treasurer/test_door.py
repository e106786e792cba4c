"""Who gets in, and what a request that is sent twice does."""

import re
from dataclasses import replace
from http.client import HTTPConnection
from threading import Event

import httpx
import pytest

from clearing.errors import InputError
from peerwatt.treasurer import app
from peerwatt.treasurer.office import failure
from tests.peerwatt.treasury.court import PASSWORD


@pytest.fixture
def her(opened, tmp_path):
    with opened(tmp_path / "court") as link:
        origin = link.partition("/enter")[0]
        options = {"headers": {"origin": origin}, "follow_redirects": True, "trust_env": False}
        with httpx.Client(base_url=origin, timeout=60, **options) as client:
            client.link = link
            first = client.get(link)
            assert "Choose a password" in first.text
            client.base_url = first.url
            yield client


def unlock(her, again=PASSWORD):
    return her.post("/password", data={"password": PASSWORD, "again": again})


def test_nothing_starts_before_the_password(her):
    assert "Choose a password" in her.post("/do/example").text
    assert unlock(her, again="another one").status_code == 403
    assert "Try the example first" in unlock(her).text


def test_a_used_link_another_site_and_another_host_name_get_nothing(her):
    unlock(her)
    for url in (her.link, her.base_url, her.base_url.join("static/treasurer.css")):
        refused = httpx.get(url, trust_env=False)
        assert (refused.status_code, dict(refused.cookies)) == (403, {})
    for name, value in [
        ("host", f"example.org:{her.base_url.port}"),
        ("origin", "https://example.org"),
        ("origin", "http://127.0.0.1:1"),
        ("sec-fetch-site", "same-site"),
    ]:
        assert her.get("/", headers={name: value}).status_code == 403
        assert her.post("/do/example", headers={name: value}).status_code == 403
    del her.headers["origin"]
    assert her.post("/do/example").status_code == 403
    assert "frame-ancestors 'none'" in her.get("/").headers["content-security-policy"]


def test_another_server_on_this_machine_is_not_sent_her_cookie(her):
    assert "cookie" in her.build_request("GET", "/money").headers
    for known in ("/", "/money", httpx.URL(her.link).path):
        other = her.base_url.copy_with(port=her.base_url.port - 1, path=known)
        assert "cookie" not in her.build_request("GET", other).headers


def test_an_oversized_upload_is_refused_before_any_of_it_is_sent(her):
    unlock(her)
    connection = HTTPConnection(her.base_url.host, her.base_url.port, timeout=60)
    headers = her.build_request("GET", "/").headers
    length = {"content-length": str(app.MOST_UPLOAD_BYTES + 1)}
    connection.request("POST", f"{her.base_url.path}do/meters", headers=dict(headers) | length)
    answer = connection.getresponse()
    assert answer.status == 413
    assert b"The limit is 200 MB" in answer.read()
    connection.close()


def test_long_work_shows_its_progress_and_runs_once(her, monkeypatch):
    runs, may_end = [], Event()

    def long(office, work):
        runs.append(work.turn)
        work.report("Replaying blocks", 3, 8)
        may_end.wait(60)
        return replace(failure(InputError("It ended.")), actions={"go": long})

    monkeypatch.setitem(app.TASKS, "long", long)
    unlock(her)
    first, twice = (her.post("/do/long", data={"ticket": "1"}) for _ in range(2))
    assert first.url == twice.url == her.get("/money").url
    assert '<progress value="3" max="8">' in twice.text
    assert re.search("<summary>Details</summary>.*Replaying blocks", twice.text, re.S)
    assert her.post("/do/long", data={"ticket": "2"}).status_code == 409
    may_end.set()
    assert "It ended." in her.get(first.url).text
    for _ in range(2):
        her.post(first.url, data={"action": "go", "turn": "1"})
    assert runs == [1, 2]
