"""Makes the README's picture from the demo: watching, a seizure, and that seizure afterwards."""

import base64
import os
import shutil
import subprocess
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

PICTURE = Path(__file__).parents[1] / "docs/screenshot.png"
PHONE = {"width": 375, "height": 760}


def take(browser, url):
    page = browser.new_page(viewport=PHONE)
    page.set_default_timeout(180_000)
    page.goto(url)
    page.get_by_text("Jerking").wait_for()
    page.get_by_role("timer").get_by_text("0:4").wait_for()
    alarm = page.screenshot()
    page.get_by_role("button", name="Press").click()
    page.locator(".banner.watching").wait_for()
    page.get_by_text("Moving").first.wait_for()
    watching = page.screenshot()
    page.goto(f"{url}events")
    page.get_by_role("link", name="Seizure").filter(has_text=":").first.click()
    page.wait_for_load_state("networkidle")
    return watching, alarm, page.screenshot()


def join(browser, shots):
    images = (base64.b64encode(shot).decode() for shot in shots)
    page = browser.new_page(viewport={"width": 3 * PHONE["width"] + 32, "height": PHONE["height"]})
    page.set_content(
        '<body style="margin:0; display:flex; gap:16px">'
        + "".join(f'<img style="border-radius:18px" src="data:;base64,{each}">' for each in images)
    )
    page.screenshot(path=PICTURE, omit_background=True)


def main():
    command = [sys.executable, "-m", "pi_appliance", "demo", "--port", "0", "--speed", "4"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
        )
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
            try:
                join(browser, take(browser, demo.stdout.readline().split()[-1]))
            finally:
                demo.terminate()
    print(os.path.relpath(PICTURE))


if __name__ == "__main__":
    main()
