import asyncio

import httpx
import pytest
from starlette.responses import Response

from receiver.control.access import AccessControl


@pytest.mark.parametrize(
    ("host", "status"),
    [
        *((host, 200) for host in ("localhost:8000", "127.0.0.1", "[::1]:8000", "receiver", "Radio.example:8000")),
        *((host, 403) for host in ("site.example", "localhost.site.example:8000", "127.0.0.1.site.example")),
    ],
)
def test_without_a_token_only_names_that_no_other_site_can_own_are_served(host, status):
    transport = httpx.ASGITransport(AccessControl(Response(), None, ["radio.example"]))
    request = httpx.AsyncClient(transport=transport).get("http://localhost/", headers={"Host": host})
    assert asyncio.run(request).status_code == status


def test_the_token_is_compared_in_constant_time(monkeypatch):
    compared = []
    monkeypatch.setattr("hmac.compare_digest", lambda *pair: compared.append(pair))
    client = httpx.AsyncClient(transport=httpx.ASGITransport(AccessControl(Response(), "right", [])))
    assert asyncio.run(client.delete("http://localhost/", headers={"Authorization": "Bearer right"})).status_code == 401
    assert compared == [(b"right", b"right")]
