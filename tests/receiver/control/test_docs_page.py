import asyncio
import re

import httpx
import pytest

from ofdm_link.settings.config import Config
from receiver.control.app import build_app
from receiver.control.link import Link
from receiver.live.pool import Pool


@pytest.mark.parametrize(("token", "foreign_status"), [(None, 403), ("sesame", 200)])
def test_the_receiver_itself_serves_all_that_the_page_of_routes_loads(token, foreign_status):
    config = Config()
    pool = Pool(config.receiver)
    client = httpx.AsyncClient(transport=httpx.ASGITransport(build_app(Link(config, pool), pool, token)))

    def get(address, **headers):
        return asyncio.run(client.get(address, headers=headers))

    page = get("http://localhost/docs")
    loaded = [page.url.join(each) for each in re.findall(r"""(?:src=|href=|url: )["']([^"']+)""", page.text)]
    assert {each.path.rpartition(".")[2] for each in loaded} == {"js", "css", "svg", "json"}
    assert {each.host for each in loaded} == {"localhost"}
    assert {get(each).status_code for each in loaded} == {200}
    assert {get(each, host="site.example").status_code for each in loaded} == {foreign_status}
