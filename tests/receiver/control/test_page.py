"""The live page in headless Chromium."""

import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from blindlink import ChannelSettings
from deploy.grafana.dashboard import COLOURS
from tests.support.processes import link_up, wait_for

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed"), pytest.mark.system]
DEMO = "/v1/streams/demo"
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


@pytest.fixture(scope="module")
def default_link(tmp_path_factory):
    with link_up(tmp_path_factory.mktemp("link")) as (_, api):
        yield api


@pytest.fixture
def api(default_link):
    """The default link, which is put back as it was."""
    before = default_link.get(DEMO).json()
    yield default_link
    default_link.patch(f"{DEMO}/channel", json=before["channel"]).raise_for_status()
    for part, body in (
        ("waveform", before["waveform"]),
        ("estimator", before["estimator"]),
        ("sync", {"mode": "frames"}),
    ):
        default_link.put(f"{DEMO}/{part}", json=body).raise_for_status()


def test_the_first_screen_compares_estimators_and_a_click_puts_one_in_charge(page, api):
    open_page(page, api)
    names = page.locator("#compared th")
    expect(names).to_have_text(
        ["finite-alphabet in charge", "iterative-ml", "decision-directed", "training", "known-channel bound"]
    )
    expect(page.locator("#missed")).to_have_text("0%")
    expect(page.get_by_role("row", name="training")).to_have_text(re.compile(r"-\d+\.\d dB0%"))
    for name in ("finite-alphabet", "iterative-ml", "decision-directed", "training"):
        colour = list(bytes.fromhex(COLOURS[name][1:]))
        wait_for(lambda colour=colour: has_colour(page, "nmse-history", colour), what=name)
    page.get_by_role("button", name="training").click()
    expect(names).to_have_text(
        ["training in charge", "finite-alphabet", "iterative-ml", "decision-directed", "known-channel bound"]
    )
    page.locator("#estimator").select_option("precoding")
    expect(page.locator("#suspended")).to_contain_text(
        "training is suspended: it needs a waveform without the precoder"
    )


def test_with_no_errors_ber_shows_as_a_limit_and_never_as_zero(page, api):
    api.patch(f"{DEMO}/channel", json={"profile": "none", "snr_db": 40}).raise_for_status()
    api.wait_for_stats(lambda stats: stats["ber_below"] and stats["shadows"]["training"]["ber_below"])
    open_page(page, api)
    limit = re.compile(r"^< \d\.\de-\d$")
    expect(page.locator("#ber, #bound, #compared td:last-child")).to_have_text([limit] * 7)
    expect(page.locator("#ber-note")).to_contain_text("no errors")
    wait_for(lambda: has_colour(page, "ber-history", list(bytes.fromhex(COLOURS["finite-alphabet"][1:]))))
    api.patch(f"{DEMO}/channel", json={"snr_db": 8}).raise_for_status()
    expect(page.locator("#bound")).to_have_text(re.compile(r"^\d\.\de-3$"))  # in theory 2.7e-3


def test_constellation_code_and_impairments_have_controls(page, api):
    api.put(f"{DEMO}/waveform", json={"name": "hiperlan2", "burst_symbols": 250}).raise_for_status()
    open_page(page, api)

    def wait_for_setting(part, name, value):
        wait_for(lambda: api.get(DEMO).json()[part][name] == value, what=name)

    page.locator("#waveform-constellation").select_option("16qam")
    page.locator("#waveform-code").select_option("1/2")
    wait_for_setting("waveform", "code", "1/2")
    waveform = api.get(DEMO).json()["waveform"]
    assert (waveform["constellation"], waveform["burst_symbols"]) == ("16qam", 250)

    page.get_by_text("Impairments").click()
    for name, value in (
        ("carrier_offset_hz", 20_000),
        ("quantiser_bits", 8),
        ("impulse_db", 5),
        ("impulse_samples", 3),
    ):
        page.get_by_label(name).fill(str(value))
        page.keyboard.press("Enter")
        wait_for_setting("channel", name, value)
    expect(page.locator("#sync")).to_have_value("blind")
    page.get_by_label("outage").select_option("true")
    expect(page.locator("#impairments-on")).to_have_text("4 on")
    page.get_by_label("iq_gain_db").fill("99")
    page.keyboard.press("Enter")
    expect(page.locator("#message")).to_contain_text("-20 to 20")
    expect(page.get_by_label("iq_gain_db")).to_have_value("0")
    page.locator("#message").click()
    page.get_by_role("button", name="Clear all").click()
    expect(page.get_by_label("quantiser_bits")).to_have_value("")
    assert ChannelSettings.parse(api.get(DEMO).json()["channel"]) == ChannelSettings()


def test_it_shows_the_delay_profile_and_a_tone(page, api):
    open_page(page, api)
    tones = page.get_by_role("row", name="Tones").get_by_role("cell")
    expect(tones).to_have_text("none")
    api.patch(f"{DEMO}/channel", json={"taps": [1, 0, 0, 0, 0, 0, 0, 0, 0.5], "tone_db": -10}).raise_for_status()
    expect(tones).to_have_text(re.compile(r"^(1\.000 MHz|1000\.0 kHz), -10 dB$"))
    expect(page.locator("#delay-figures")).to_contain_text("span 400 ns")
    wait_for(lambda: has_colour(page, "delays", list(bytes.fromhex(COLOURS["finite-alphabet"][1:]))))


def test_it_shows_kernels_being_compiled_and_a_change_that_waits_for_them(page, api):
    def adding(**fields):
        return lambda route: route.fulfill(json=api.get(route.request.url).json() | fields)

    page.route("**/readyz", adding(kernels_compiled=12, kernels_total=80))
    page.route("**/stats", adding(pending="compiling 4 kernels for <b>mine</b>"))
    open_page(page, api)
    expect(page.locator("#compiling")).to_contain_text("12 of 80")
    expect(page.locator("#pending")).to_contain_text("compiling 4 kernels for <b>mine</b>")
    page.route("**/readyz", adding(kernels_compiled=80, kernels_total=80))
    page.route("**/stats", adding(pending=None))
    expect(page.locator("#compiling")).to_be_hidden()
    expect(page.locator("#pending")).to_be_hidden()


def test_the_page_of_routes_works_with_no_network(page, api):
    elsewhere = []

    def refuse(route):
        elsewhere.append(route.request.url)
        route.abort()

    page.route(lambda url: not url.startswith(str(api.base_url)), refuse)
    page.goto(str(api.base_url.join("/docs")))
    page.get_by_text("/healthz").click()
    page.get_by_role("button", name="Try it out").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text('"ok"')
    assert elsewhere == []


def test_it_asks_for_the_token_and_shows_refusals_and_a_lost_connection(page, tmp_path):
    with link_up(tmp_path, '[[streams]]\nid = "demo"', env={"BLINDLINK_TOKEN": "sesame"}) as (_, api):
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
