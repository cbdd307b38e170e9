"""Headless Chromium, and a way to open a page in it."""

import os
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.chrome.service import Service

import dfchoice as dc
from tests.retail.planning import chains

FLAGS = (
    "--headless --disable-gpu --disable-quic --disable-dev-shm-usage --no-first-run --disable-sync "
    "--disable-background-networking --disable-component-update"
)


@pytest.fixture(scope="module")
def browser():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        stop = pytest.fail if os.environ.get("DFCHOICE_NEEDS_BROWSER") else pytest.skip
        stop("browser tests need Chromium: apt-get install chromium chromium-driver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in FLAGS.split() + ["--no-sandbox"] * is_root:
        options.add_argument(flag)
    with webdriver.Chrome(options, Service(driver)) as opened:
        yield opened


@pytest.fixture
def show(browser, tmp_path):
    def show(content, width=1280, height=800):
        if isinstance(content, dc.Plan):
            dc.save_plan(content, tmp_path, title=chains.NASTY[0])
        else:
            (tmp_path / "report.html").write_text(content, encoding="utf-8")
        screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        browser.get((tmp_path / "report.html").as_uri())

    yield show
    assert browser.get_log("browser") == []
