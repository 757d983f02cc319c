"""Photograph the top of a report, down to its map: python report.py REPORT.html PICTURE.png"""

import io
import shutil
import sys
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

WIDTH, SCALE, MARGIN, COLORS = 1100, 1.5, 16, 256


def photograph(report: Path) -> bytes:
    program = shutil.which("chromium") or sys.exit("Install Chromium, and put it on PATH.")
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program)
        page = browser.new_page(
            viewport={"width": WIDTH, "height": 1400}, device_scale_factor=SCALE
        )
        page.goto(report.resolve().as_uri())
        page.wait_for_selector("body[aria-busy=false]")
        top, last = (page.locator(part).first.bounding_box() for part in (".subject", ".map"))
        clip = {
            "x": top["x"] - MARGIN,
            "y": top["y"] - MARGIN,
            "width": top["width"] + 2 * MARGIN,
            "height": last["y"] + last["height"] - top["y"] + 2 * MARGIN,
        }
        return page.screenshot(clip=clip)


def save(photo: bytes, picture: Path) -> None:
    full = Image.open(io.BytesIO(photo)).convert("RGB")
    full.quantize(COLORS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        picture, optimize=True
    )


if __name__ == "__main__":
    report, picture = map(Path, sys.argv[1:])
    save(photograph(report), picture)
