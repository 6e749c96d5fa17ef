"""The page in Chromium."""

import re
import subprocess
import threading

import pytest
from playwright.sync_api import Error, expect, sync_playwright

from tests.process import ROOT
from tests.support import need
from tests.web.rig import HOSTILE, plant, t7

FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]
LOOKS_GOOD = ".good:visible, .trend.live:visible, .lamp:visible"

expect.set_options(timeout=20_000)


@pytest.fixture(scope="module")
def browser():
    chromium = need("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=FLAGS)


@pytest.fixture
def page(browser):
    """Fails the test on a script error, a breach of the content policy, or a request that leaves loopback."""
    with browser.new_context() as context:
        page, wrong = context.new_page(), []
        page.on("pageerror", lambda error: wrong.append(error.message))
        page.on("console", lambda line: "Failed to load" in line.text or wrong.append(line.text))
        page.on("request", lambda request: "http://127.0.0.1:" in request.url or wrong.append(request.url))
        yield page
        assert wrong == []


def card(page, name):
    return page.locator(".card").filter(has=page.get_by_role("link", name=name, exact=True))


def reading(page, device, point):
    return card(page, device).locator(".reading").filter(has_text=point)


def test_a_fault_is_named_and_its_values_are_struck_out(page, rig):
    rig.client().write_coil(350, True)
    page.goto(rig.url)
    expect(page.locator("#health")).to_contain_text("The plant is healthy")
    expect(page.locator(".bus").first).to_contain_text(re.compile(r"load <?[\d.]+%errors [\d.]+%"))
    expect(card(page, "io").locator(".age")).to_contain_text("s ago")
    expect(reading(page, "io", "ai0").locator(".value.good")).to_have_text("12mA")
    expect(reading(page, "io", "ai1").locator(".value")).to_have_text("under range")
    expect(card(page, "io").locator(".bit:has(.lamp.on)")).to_contain_text("relay0")
    expect(reading(page, "tilt", "angle").locator("path")).to_have_attribute("d", re.compile("L"))

    rig.sims["io"].powered = False
    rig.reload({"version": 2})
    expect(page.locator("#health")).to_contain_text("io does not answer")
    expect(page.locator("#health")).to_contain_text(re.compile(r"The reload failed.*plant\.yaml:1"))
    expect(page).to_have_title(re.compile("1 fault"))
    expect(reading(page, "io", "ai0").locator("s")).to_have_text("12 mA")
    expect(card(page, "io").locator(LOOKS_GOOD)).to_have_count(0)
    page.get_by_label("Only problems").check()
    expect(page.locator(".card h3")).to_have_text(["io"])

    rig.reload(plant() | {"http": {"listen": "127.0.0.1:1"}})
    expect(page.locator("#health")).to_contain_text("A restart is neededThe change to http.listen")


def test_tags_come_first_and_problems_fold_outside_the_overview(page, build):
    described = plant(greedy=t7(2, poll="1ms"))
    level = {"description": "Tank level", "from": [4, 20], "to": [0, 250], "units": "cm"}
    described["registers"] = [
        {"name": f"LT{n}", "point": f"io.ai{n}", "ref": 39001 + 2 * n, **level} for n in (0, 3)
    ]
    page.goto(build(described).start().url)
    good, doubted = page.locator(".tag").first, page.locator(".tag").last
    expect(good).to_have_text(re.compile("LT0Tank level.*125cm"))
    expect(doubted).to_contain_text("wrong range")
    expect(doubted.locator(LOOKS_GOOD)).to_have_count(0)
    expect(card(page, "io")).to_contain_text(re.compile(r"12 of \d+ points shown"))
    expect(page.locator(".bus").first).to_contain_text(re.compile(r"needs \d{3,}%"))
    page.get_by_role("link", name="History").click()
    expect(page.locator("#history")).to_contain_text("bridgestarted")
    expect(page.locator("#health summary")).to_contain_text("Bus boom is overloaded")
    expect(page.locator("#health li").first).to_be_hidden()
    page.locator("#health summary").click()
    expect(page.locator("#health li").first).to_be_visible()


def test_a_disabled_device_and_a_failsafe_are_named(page, rig):
    status = rig.get("/api/status")
    tilt, io = status["devices"]
    tilt |= {"disabled": True, "quality": "disabled"}
    io |= {"failsafe_active": True}
    page.route("**/api/status", lambda route: route.fulfill(json=status))
    page.goto(rig.url)
    expect(page.locator("#health")).to_contain_text("1 of 1 device online · 1 disabled")
    expect(page.locator(".card .pill")).to_have_text(["disabled", "failsafe"])
    expect(card(page, "tilt")).to_contain_text("It is out of service")


def test_nothing_looks_good_once_the_bridge_is_lost(page, rig):
    rig.client().write_coil(350, True)
    for view in ("overview", "device?name=io", "registers?search=39002"):
        page.goto(f"{rig.url}/#/{view}")
        expect(page.locator("section .value.good:visible").first).to_be_visible()
        expect(page.get_by_role("alert")).to_be_empty()
        rig.stop_web()
        expect(page.get_by_role("alert")).to_contain_text("No contact with the bridge")
        expect(page).to_have_title(re.compile("unknown"))
        expect(page.locator(LOOKS_GOOD)).to_have_count(0)
        expect(page.locator("section s:visible").first).to_be_visible()
        rig.start_web(rig.web.endpoint)
    expect(page.locator("#health")).to_contain_text("The plant is healthy")


def test_a_bridge_that_hangs_is_lost_too(page, rig):
    page.goto(rig.url)
    expect(page.locator(LOOKS_GOOD).first).to_be_visible()
    thaw = threading.Event()
    rig.callback(thaw.set)
    rig.loop.call_soon_threadsafe(thaw.wait, 60)
    expect(page.get_by_role("alert")).to_contain_text("It does not answer")
    expect(page.locator(LOOKS_GOOD)).to_have_count(0)


def test_markup_in_a_name_stays_text_and_a_phone_needs_no_sideways_scroll(page, build):
    described = plant(**{HOSTILE: t7(2, base=500, bus=HOSTILE)})
    described["buses"][HOSTILE] = {"port": "/dev/ttyUSB2"}
    tag = {"name": HOSTILE, "description": HOSTILE, "units": HOSTILE, "point": "io.ai0", "ref": 39010}
    described["registers"].append(tag)
    rig = build(described).start()
    rig.client().write_register(603, 200)
    rig.sims[HOSTILE].powered = False
    page.set_viewport_size({"width": 360, "height": 740})

    def shows_the_name(selector):
        expect(page.locator(selector).first).to_contain_text(HOSTILE)
        assert page.locator("main img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == 360

    page.goto(rig.url)
    shows_the_name("#health li")
    shows_the_name(".tag:last-child h3")
    shows_the_name("#latest tbody")
    card(page, HOSTILE).get_by_role("link").first.click()
    shows_the_name("#device h2")
    page.get_by_role("link", name="Its registers").click()
    shows_the_name("#registers td")
    page.go_back()
    page.get_by_role("link", name="Its traffic").click()
    shows_the_name("#traffic tbody")
    page.get_by_role("link", name="Writes").click()
    shows_the_name("#writes td")


def test_the_browser_refuses_to_parse_text_as_markup(browser, build):
    with browser.new_page() as page:
        policy = page.goto(build(plant()).url).headers["content-security-policy"]
        assert "default-src 'none'" in policy
        with pytest.raises(Error, match="TrustedHTML"):
            page.evaluate("document.body.innerHTML = '<b>'")


def test_registers_clients_and_writes(page, rig):
    client = rig.client()
    client.write_coil(350, True)
    client.read_input_registers(60000)
    page.goto(f"{rig.url}/#/registers")
    page.get_by_role("button", name="Next").click()
    expect(page.locator("#register-pager")).to_contain_text(re.compile(r"101\W\d+ of"))
    page.get_by_label("Search the register map").fill("39001")
    # The register is scaled, so its 1200 is not in mA.
    expect(page.locator("#registers td").last).to_have_text("120012 mA")
    expect(page.locator("#registers td.mono")).to_have_text("04B0")
    page.get_by_role("link", name="Clients").click()
    expect(page.locator("#clients tbody")).to_contain_text("exception 02: nothing is mapped at input 60000")
    page.get_by_role("link", name="Writes").click()
    expect(page.locator("#writes tbody")).to_contain_text(re.compile("io.relay0.*off → ondone"))


def test_traffic_can_be_paused_and_downloaded(page, build):
    rig = build(plant(**{"a\n=1+1": t7(2)})).start()
    page.goto(f"{rig.url}/#/traffic")
    newest = page.locator("#traffic tbody tr").first
    expect(newest.locator("small").first).to_contain_text("to ")
    page.get_by_role("button", name="Pause").click()
    paused = newest.text_content()
    for _ in range(2):
        page.wait_for_event("requestfinished")
    assert newest.text_content() == paused

    with page.expect_download() as download:
        page.get_by_role("button", name="Download").click()
    assert re.fullmatch(r"traffic-boom-\w+\.txt", download.value.suggested_filename)
    lines = download.value.path().read_text(encoding="utf-8").splitlines()
    assert all(re.match(r"# |\d{4}-", line) for line in lines)
    assert any("  a\ufffd=1+1  >  02 " in line for line in lines)
    assert newest.locator("code").last.text_content() in lines[-1]

    with page.expect_download() as download:
        page.get_by_role("button", name="Save pcap").click()
    assert re.fullmatch(r"traffic-boom-\w+\.pcap", download.value.suggested_filename)
    command = [need("tshark"), "-r", download.value.path(), "-Tfields", "-e_ws.col.Protocol", "-edata"]
    assert re.search(r"^T7\t0201(..)\nT7\t02..\1", subprocess.check_output(command, text=True), re.MULTILINE)

    page.get_by_role("button", name="Resume").click()
    expect(newest).not_to_have_text(paused)


def test_a_large_plant_is_a_table_with_its_problems_on_top(page, rig):
    status = rig.get("/api/status")
    tilt = status["devices"][0]
    tilt["points"]["angle"] |= {"value": 0.125, "text": "0.125"}
    for n in range(500):
        angle = {"state": "good", "value": n / 4, "text": f"{n / 4:g}", "units": "deg"}
        status["devices"].append(tilt | {"name": f"unit{n}", "points": {"angle": angle}})
    fault = {"severity": "fault", "kind": "device", "summary": "does not answer", "detail": "", "tags": []}
    status["problems"] = [fault | {"name": f"unit{n}"} for n in (300, 400, 450)]
    status["tags"][0]["name"] = HOSTILE
    page.route("**/api/status", lambda route: route.fulfill(json=status))
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(rig.url)
    devices, values = page.locator("td.device-column"), page.locator("td.value-column b")
    expect(page.locator("#health summary")).to_have_text("3 devices do not answerunit300, unit400, unit450")
    expect(devices).to_have_count(100)
    assert devices.all_text_contents()[:5] == ["unit300", "unit400", "unit450", "tilt", "io"]
    assert page.locator("#buses").bounding_box()["y"] < page.locator("#rows").bounding_box()["y"]
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    for _ in range(2):
        page.get_by_role("button", name="Value").click()
    page.get_by_label("Search the devices").fill("UNIT49")
    assert values.all_text_contents()[:4] == ["124.750", "124.500", "124.250", "124.000"]
    page.get_by_label("Search the devices").fill("")
    page.get_by_role("button", name="Device", exact=True).click()
    page.get_by_role("button", name="tanks").click()
    expect(page.locator("td.point-column")).to_have_text([*(f"ai{n}" for n in range(8)), ""])
    expect(page.locator("td.tag-column").first).to_have_text(HOSTILE)
    expect(page.locator("#rows .bit .name")).to_have_text([f"relay{n}" for n in range(4)])


def test_a_module_shows_its_relays_and_a_row_for_each_channel(page, rig):
    page.goto(f"{rig.url}/#/device?name=io")
    expect(page.locator(".channels tbody tr")).to_have_count(8)
    expect(page.locator(".channels tbody tr").first).to_contain_text(re.compile("^LT101 ai012mA.*4-20mA"))
    expect(page.locator("#device .bit").filter(has_text="relay3")).to_be_in_viewport()


def test_the_colours_follow_the_system(page, build):
    page.goto(build(plant()).url)
    light = page.evaluate("getComputedStyle(document.body).backgroundColor")
    page.emulate_media(color_scheme="dark")
    expect(page.locator("body")).not_to_have_css("background-color", light)


def test_a_text_model_shows_its_letter_and_all_digits_of_a_small_value(page, build):
    flow = {"model": str(ROOT / "mappings/examples/alicat.yaml"), "bus": "lab", "address": "B"}
    described = plant(flow=flow, wind={"model": "windsonic", "bus": "mast"})
    described["buses"] |= {"lab": {"port": "/dev/ttyUSB2"}, "mast": {"port": "/dev/ttyUSB3"}}
    rig = build(described).start()
    assert rig.get("/api/device", name="flow")["address"] == ord("B")
    page.goto(rig.url)
    expect(card(page, "flow").locator(".meta span").first).to_have_text("alicat.yaml · lab #B")
    expect(card(page, "wind").locator(".meta span").first).to_have_text("windsonic · mast")
    page.goto(f"{rig.url}/#/device?name=flow")
    expect(page.locator("#device")).to_contain_text("address B on lab")
    page.goto(f"{rig.url}/#/device?name=wind")
    expect(page.locator("#device")).to_contain_text("text protocol · on mast · sends without being asked")
    steady = "import('./static/decimals.js').then((m) => ['0.000149', '2'].map((t) => m.steady('', t)))"
    assert page.evaluate(steady) == ["0.000149", "2.0000"]
