"""Nobody else gets in to a server that the test has started."""

import json


def test_only_the_page_with_the_token_is_served(server):
    for path in (
        "/",
        "/main.js",
        "/tile/0/0/0/0?bands=0&ranges=0,9",
        "/download/counts.csv",
        "/?token=x",
    ):
        assert server.request(path, Cookie=None).status == 403
    assert server.request("/call/status", "{}", Cookie=f"qfd-{server.port}=x").status == 403
    entry = server.request(f"/?token={server.token}", Cookie=None, Origin=None)
    assert (entry.status, "HttpOnly" in entry.getheader("set-cookie")) == (303, True)
    assert "frame-ancestors 'none'" in server.request("/").getheader("content-security-policy")

    assert server.request("/", Host="other.example", Origin=None).status == 403
    assert server.request("/", Host="localhost:9000", Origin=None).status == 200  # a tunnel
    for origin in None, "null", "http://127.0.0.1:1":
        assert server.request("/call/status", "{}", Origin=origin).status == 403

    for path in (
        "/../server.py",
        "/..%2Fserver.py",
        "/download/marks.qfdmarks",
        "/tile/9/0/0/0?bands=0&ranges=0,9",
    ):
        assert server.request(path).status in (400, 404)
    assert server.request("/call/close", "{}").status == 404
    assert server.request("/call/edit", "", Content_Length=str(10**9)).status == 413
    for body in "[", "[" * 10**5, "[]", '{"changes": 3}', '{"changes": [[null, {}]]}':
        response = server.request("/call/edit", body)
        assert (response.status, bool(json.loads(response.body)["error"])) == (400, True)
    assert server.request("/tile/0/0/0/0?bands=0&ranges=0,9").body.startswith(b"\x89PNG")
