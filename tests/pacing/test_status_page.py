"""The status page, in a real browser. The tests are skipped without Chromium and its driver."""

import os
import re
import shutil

import numpy as np
import pandas as pd
import pytest

import balloc
from tests.pacing.worlds import DAY, START, book, forecast, run, traffic

pytestmark = pytest.mark.filterwarnings("ignore::balloc.BallocWarning")

MARKUP = "</script><img src=x onerror=\"document.title='run'\"><!-- & '東京'"
CELLS = """return [...document.querySelectorAll('#contracts tbody tr')].map(
    row => (row.cells[arguments[0]].querySelector('b') ?? row.cells[arguments[0]]).textContent)"""


@pytest.fixture(scope="module")
def browser():
    webdriver = pytest.importorskip("selenium.webdriver")
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not program or not driver:
        pytest.skip("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    offline = "--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"
    for flag in "--headless", "--disable-dev-shm-usage", "--window-size=1200,900", *offline:
        options.add_argument(flag)
    if os.name == "posix" and os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # Chromium does not start as root with one
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


def show(browser, pacer, folder):
    pacer.report(folder / "status.html")
    browser.get((folder / "status.html").as_uri())
    assert browser.get_log("browser") == []


def cells(browser, column=0):
    return browser.execute_script(CELLS, column)


def click(browser, text):
    browser.find_element("xpath", f"//*[self::button or self::option][.='{text}']").click()


@pytest.fixture(scope="module")
def pacer():
    contracts = book(
        id=["fine", "late", MARKUP, "house"],
        demand=[3000, 9000, 14_000, "unlimited"],
        targeting=["section = sport", "section = news", "section = news", ""],
        priority=[8, 8, 4, 16],
    )
    pacer = balloc.Pacer(forecast(), contracts, seed=0)
    run(pacer, traffic(), last=3)
    pacer.replan(START + 3 * DAY)
    return pacer


def test_the_page_refers_to_nothing_outside_itself(pacer):
    page = pacer.report()
    assert "<img" not in page
    assert not re.search(r"https?:|<link|@import|url\(|\bhref=", page)


def test_risks_come_first_and_text_stays_text(browser, pacer, tmp_path):
    show(browser, pacer, tmp_path)
    assert (cells(browser)[0], cells(browser, 1)[0]) == ("late", "at risk")
    assert MARKUP in cells(browser)
    assert f"taken by {MARKUP}" in browser.find_element("css selector", "#contracts").text
    assert (browser.title, browser.find_elements("tag name", "img")) == ("Delivery status", [])
    days = browser.find_elements("css selector", "#calendar td[title]")
    assert [int(day.text[:-1]) for day in days] == pytest.approx([59] * 7, abs=3)
    assert len(browser.find_elements("css selector", "#contracts polyline")) == 3 * 4


def test_the_table_sorts_and_filters(browser, pacer, tmp_path):
    show(browser, pacer, tmp_path)
    click(browser, "Demand")
    assert cells(browser, 3) == ["", "3,000", "9,000", "14,000"]
    click(browser, "Demand")
    assert cells(browser) == [MARKUP, "late", "fine", "house"]
    click(browser, "on schedule")
    assert cells(browser) == [MARKUP, "fine"]
    browser.find_element("id", "filter").send_keys("FIN")
    assert cells(browser) == ["fine"]


def test_ten_thousand_contracts_come_a_page_at_a_time(browser, tmp_path):
    ids = [f"c{k}" for k in range(10_000)]
    contracts = pd.DataFrame({"id": ids, "demand": np.arange(10_000), "targeting": ""})
    show(browser, balloc.Pacer(forecast(daily=1e7), contracts, seed=0), tmp_path)
    click(browser, "Contract")
    click(browser, "Next")
    assert cells(browser) == ids[100:200]
    assert browser.find_element("id", "count").text == "101 to 200 of 10,000"
    browser.find_element("id", "filter").send_keys("c999")
    assert cells(browser) == ["c999", *ids[9990:]]


def test_a_book_without_contracts(browser, tmp_path):
    show(browser, balloc.Pacer(forecast(), book(demand=[1]).iloc[:0]), tmp_path)
    assert browser.find_element("id", "count").text == "No contracts"
