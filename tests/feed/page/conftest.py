import os
import shutil

import pytest
from playwright.async_api import async_playwright, expect

from tests.feed.rig import PATIENCE

# These keep Chromium from calling out.
FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
expect.set_options(timeout=PATIENCE * 500)


@pytest.fixture
async def page(monkeypatch, request):
    """The test fails if the page throws, breaks its own security policy, or asks another host for anything."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not chromium:
        (pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip)("needs Chromium on PATH")
    monkeypatch.setenv("PYTHONPATH", str(request.config.rootpath))
    faults = []
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=chromium, args=FLAGS, timeout=PATIENCE * 1000
        )
        page = await browser.new_page(viewport={"width": 1400, "height": 900})
        page.set_default_timeout(PATIENCE * 500)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda said: "Content Security" in said.text and faults.append(said.text))
        page.on("request", lambda sent: "http://127.0.0.1:" not in sent.url and faults.append(sent.url))
        yield page
        await browser.close()
    assert faults == []
