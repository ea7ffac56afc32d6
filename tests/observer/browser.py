"""Headless Chromium that downloads nothing and can reach nothing but loopback."""

import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

FLAGS = [
    "--headless=new",
    "--no-sandbox",  # Chromium's sandbox does not start as root, which CI is
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--hide-scrollbars",
]


def start_browser():
    chromium, driver = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("the pages are tested in Chromium; install chromium and chromium-driver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in FLAGS:
        options.add_argument(flag)
    return webdriver.Chrome(options, webdriver.ChromeService(executable_path=driver))


def resize(browser, width, height=900):
    metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)


def wait_until(browser, script):
    return WebDriverWait(browser, 30, poll_frequency=0.05).until(lambda _: browser.execute_script(f"return {script}"))


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(found => found.textContent.trim())"
    return browser.execute_script(script, selector)


def complaints(browser):
    """Script errors, refusals by the page's policy and failed requests, since the last call."""
    return [entry["message"] for entry in browser.get_log("browser") if entry["level"] in ("SEVERE", "WARNING")]


def find(browser, section, name):
    """Type into a section's search box, in place of what it held."""
    box = browser.find_element("css selector", f"#{section} input")
    box.clear()
    box.send_keys(name)


def unfold(browser, section):
    """Every row in view, with clicks."""
    rows = f"document.querySelectorAll('#{section} details')"
    browser.execute_script(f"{rows}.forEach(row => row.open || row.firstChild.click())")
    wait_until(browser, f"[...{rows}].every(row => row.querySelector('.why'))")


def fits(browser, width):
    """Wait until neither the page nor a table in it is wider than a window of this width."""
    resize(browser, width)
    parts = "[...document.querySelectorAll('html, .card, .scrolls, .why')]"
    wide = f"{parts}.some(part => part.scrollWidth > part.clientWidth + 1)"
    wait_until(browser, f"innerWidth === {width} && !{wide}")


def painted_words(browser):
    """The text on each chart, which is in no element."""
    return browser.execute_async_script("""
        const words = [...drawn.values()].map(({plot}) => {
            const painted = [];
            plot.ctx.fillText = (text) => painted.push(text);
            plot.redraw();
            return painted;
        });
        requestAnimationFrame(() => arguments[0](words));
    """)
