"""Headless Chromium, with a record of what a page logged and asked for."""

import json
import os
import shutil

import pytest
from selenium import webdriver

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


class Browser:
    def __init__(self):
        binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
        if not (binary and driver):
            pytest.skip("Chromium is not installed (apt-get install chromium chromium-driver)")
        options = webdriver.ChromeOptions()
        options.binary_location = binary
        is_root = hasattr(os, "geteuid") and os.geteuid() == 0
        for flag in FLAGS + ["--no-sandbox"] * is_root:
            options.add_argument(flag)
        options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
        self.driver = webdriver.Chrome(options, webdriver.ChromeService(driver))

    def open(self, path, width=1320):
        """The page's console messages, and every address that it asked for besides its own."""
        screen = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        self.driver.get("about:blank")
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        self.driver.get_log("browser")
        self.driver.get_log("performance")
        self.driver.get(path.as_uri())
        events = [json.loads(e["message"])["message"] for e in self.driver.get_log("performance")]
        sent = [event for event in events if event["method"] == "Network.requestWillBeSent"]
        urls = [event["params"]["request"]["url"] for event in sent]
        assert path.as_uri() in urls
        others = [url for url in urls if url != path.as_uri() and not url.startswith("data:")]
        return [entry["message"] for entry in self.driver.get_log("browser")], others

    def texts(self, selector):
        """As the reader sees them."""
        script = "return [...document.querySelectorAll(arguments[0])].map(e => e.innerText)"
        return self.driver.execute_script(script, selector)

    def value(self, expression):
        return self.driver.execute_script(f"return {expression}")
