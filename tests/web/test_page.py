import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium, open_page
from tests.support.process import free_port
from tests.web.served import CLICKS, JOINS, SKETCHES, Served, counts

PAGES = {"pages": SKETCHES["pages"]}


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def visit(browser):
    yield lambda served, **options: open_page(browser, served.url, **options)
    for context in browser.contexts:
        context.close()


def card(page, name):
    return page.locator(f'[data-name="{name}"]')


def ask(card, *parts):
    for box, part in zip(card.locator("input").all(), parts, strict=True):
        box.fill(part)
    card.locator("button").click()
    return card.locator("output")


def test_page_updates_picks_a_group_and_looks_up_a_key(visit):
    with Served(SKETCHES, JOINS) as served:
        page, problems = visit(served.feed(CLICKS))
        expect(page.locator("#state")).to_have_text("Live")
        expect(page.locator("article h3")).to_have_text([*SKETCHES, *JOINS])
        regional = card(page, "regional")
        first = regional.locator(".top b").first
        expect(first).to_have_text(str(counts("page", region="europe")["/"]))

        regional.locator("select").select_option("asia")
        in_asia = counts("page", region="asia")
        expect(first).to_have_text(str(in_asia["/"]))
        served.feed(CLICKS)
        expect(first).to_have_text(str(2 * in_asia["/"]))

        expect(ask(regional, "/3")).to_have_text(f"{2 * in_asia['/3']} (exact)")
        expect(ask(card(page, "networks"), "10.0.1.0/24")).to_have_text("200 (exact)")
        expect(ask(card(page, "links"), "asia", "europe")).to_have_text("Connected")
        assert problems == []
        expect(ask(card(page, "networks"), "ten")).to_contain_text("not an IPv4 address")


def test_markup_in_keys_groups_and_skips_stays_text_and_fits_a_phone(visit):
    script, image = (
        "<script>document.title = 'run'</script>",
        "<img src=x onerror=\"document.title = 'run'\">",
    )
    with Served({"regional": SKETCHES["regional"]}) as served:
        keys = [script] * 3 + ["\x1b[2J"] * 2 + ["w" * 250]
        served.feed([{"page": key, "region": image} for key in keys] + [{"<script>": 1}])
        page, problems = visit(served, viewport={"width": 360, "height": 740})
        expect(page.locator(".key")).to_have_text([script, r"\u001b[2J", "w" * 250])
        expect(page.locator("option")).to_have_text([image])
        expect(page.locator("#skips li")).to_contain_text("<script>")
        assert page.locator("main script, main img").count() == 0
        assert page.title() == "shop · sketchd"
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert problems == []


def test_page_tells_restoring_empty_and_disconnected_apart_and_comes_back(visit):
    port = free_port()
    with Served(PAGES, port=port) as served:
        served.status.waiting_for = "the topic clicks"
        page, _ = visit(served)
        expect(page.locator("#state")).to_have_text("Restoring")
        expect(page.locator("#notice")).to_contain_text("Waiting for the topic clicks")
        served.status.waiting_for = None
        served.feed()
        expect(card(page, "pages").locator(".empty")).to_be_visible()
        expect(page.locator("#notice")).to_be_hidden()
    expect(page.locator("#state")).to_have_text("Disconnected")
    with Served({"users": SKETCHES["users"]}, port=port) as served:
        served.feed(CLICKS)
        expect(card(page, "users").locator("strong")).to_have_text("200")
        expect(page.locator("article")).to_have_count(1)


def test_page_asks_for_the_token_and_keeps_it_over_a_reload(visit):
    with Served(PAGES, token="sesame") as served:
        page, _ = visit(served.feed(CLICKS))
        page.locator("#token").fill("barley")
        page.keyboard.press("Enter")
        expect(page.locator("#notice")).to_contain_text("refused")
        page.locator("#token").fill("sesame")
        page.keyboard.press("Enter")
        expect(page.locator("#state")).to_have_text("Live")
        page.reload()
        expect(page.locator("#state")).to_have_text("Live")
        expect(ask(card(page, "pages"), "/")).to_have_text(f"{counts('page')['/']} (exact)")
