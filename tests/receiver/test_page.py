"""The live page in headless Chromium."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.processes import link_up, wait_for

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed"), pytest.mark.system]
expect.set_options(timeout=20_000)


@pytest.fixture
def page():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        yield browser.new_page()
        browser.close()


def open_page(page, api):
    page.goto(str(api.base_url))
    expect(page.locator("#status")).to_have_text("Locked")


def has_colour(page, canvas, colour):
    script = """([id, rgb]) => {
        const canvas = document.getElementById(id);
        const {data} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        const matches = (n) => data[n + 3] > 100 && rgb.every((level, k) => Math.abs(data[n + k] - level) < 6);
        return data.some((_, n) => n % 4 === 0 && matches(n));
    }"""
    return page.evaluate(script, [canvas, colour])


def test_switching_by_keyboard_changes_the_plots_with_no_console_error(page, tmp_path):
    errors = []
    requested = []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: requested.append(request.url))
    with link_up(tmp_path, '[[streams]]\nid = "demo"\nchannel.snr_db = 15') as (_, api):
        open_page(page, api)
        canvases = ["constellation", "magnitude", "phase", "nmse-history", "ber-history"]
        precodings = [0xB5, 0x7B, 0xEE]
        assert not any(has_colour(page, canvas, precodings) for canvas in canvases)
        page.get_by_label("Estimator").press("Home")
        expect(page.locator("#summary")).to_contain_text("precoding on precoded")
        expect(page.locator("#message")).to_contain_text("Transmitter moved")
        wait_for(lambda: all(has_colour(page, canvas, precodings) for canvas in canvases))

        page.get_by_text("Parameters").press("Enter")
        page.locator("[name=window]").fill("40")
        page.locator("[name=window]").press("Enter")
        page.get_by_label("SNR slider").press("ArrowRight")
        page.get_by_text("Shadows", exact=True).press("Enter")
        page.get_by_role("checkbox", name="subspace").press("Space")
        expect(page.locator("#nmse-legend")).to_contain_text("subspace")
        stream = api.get("/v1/streams/demo").json()
        assert (stream["estimator"]["params"]["window"], stream["channel"]["snr_db"]) == (40, 16)

        page.set_viewport_size({"width": 360, "height": 740})
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert errors == []
        assert all(url.startswith(str(api.base_url)) for url in requested)


def test_it_asks_for_the_token_and_shows_refusals_and_a_lost_connection(page, tmp_path):
    with link_up(tmp_path, env={"BLINDLINK_TOKEN": "sesame"}) as (_, api):
        open_page(page, api)
        page.get_by_label("Estimator").select_option("training")
        for token, prompt in (("wrong", "BLINDLINK_TOKEN"), ("sesame", "was refused")):
            page.get_by_label(prompt).fill(token)
            page.keyboard.press("Enter")
        expect(page.locator("#summary")).to_contain_text("training on")
        page.get_by_label("SNR, dB").fill("999")
        page.keyboard.press("Enter")
        expect(page.locator("#message")).to_contain_text("must be -60 to 200")
        expect(page.get_by_label("SNR, dB")).to_have_value("25")
    expect(page.locator("#offline")).to_be_visible()
    expect(page.locator("#status")).to_have_text("Disconnected")
