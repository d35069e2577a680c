import httpx
import pytest

from sketchd.config.limits import MAX_REQUEST_BYTES
from sketchd.errors import SketchdError
from sketchd.web.server import WebServer
from tests.support.process import free_port
from tests.web.served import CLICKS, SKETCHES, Served

PAGES = {"pages": SKETCHES["pages"]}
TOKEN = "open sesame"


@pytest.fixture(scope="module")
def locked():
    with Served(PAGES, token=TOKEN) as served:
        yield served.feed(CLICKS)


@pytest.mark.parametrize(
    "path", ["/metrics", "/v1/status", "/v1/sketches", "/v1/sketches/pages", "/page/live", "/openapi.json"]
)
def test_data_needs_the_token_and_never_holds_it(locked, path):
    for wrong in (b"", b"Bearer", b"Bearer open", b"Bearer \xff", f"Basic {TOKEN}".encode()):
        response = locked.get(path, headers={"Authorization": wrong} if wrong else {})
        assert (response.status_code, response.headers["WWW-Authenticate"]) == (401, "Bearer")
        assert "http.token" in response.json()["error"]
    response = locked.get(path, headers={"Authorization": f"bearer {TOKEN}"})
    assert response.status_code == 200
    assert TOKEN not in response.text


@pytest.mark.parametrize("path", ["/healthz", "/readyz", "/", "/page/main.js"])
def test_probes_and_the_empty_page_stay_open(locked, path):
    assert locked.get(path).status_code == 200


def test_openapi_document_asks_for_the_token_where_the_server_does(locked):
    paths = locked.get("/openapi.json", headers={"Authorization": f"Bearer {TOKEN}"}).json()["paths"]
    assert {path for path, route in paths.items() if "security" not in route["get"]} == {
        "/healthz",
        "/readyz",
    }


def test_requests_over_the_limit_are_refused(shop):
    path, half = "/v1/sketches/pages/count", "x" * (MAX_REQUEST_BYTES // 2)
    assert shop.get(path, params={"key": half}).status_code == 200
    for more in ({"headers": {"Cookie": half}}, {"content": half}):
        response = shop.request("GET", path, params={"key": half}, **more)
        assert response.status_code == 413
        assert f"the limit is {MAX_REQUEST_BYTES:,}" in response.json()["error"]


def test_only_reading_is_allowed(shop):
    response = shop.request("DELETE", "/v1/sketches/pages")
    assert response.status_code == 405
    assert "only reads" in response.json()["error"]


def test_a_taken_port_is_named_and_is_free_again_after_stop():
    port = free_port()
    with Served(PAGES, port=port) as first:
        assert first.get("/healthz").status_code == 200
        with pytest.raises(SketchdError, match=f"127.0.0.1:{port}: address already in use"):
            WebServer(first.config, first.status).start()
    with pytest.raises(httpx.ConnectError):
        httpx.get(first.url, trust_env=False)
    with Served(PAGES, port=port) as second:
        assert second.get("/healthz").status_code == 200
