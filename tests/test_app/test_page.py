"""The page's main paths, in Chromium."""

import numpy as np
import pytest
from playwright.sync_api import expect

from serving import drag, in_page, on_screen, open_page

pytestmark = pytest.mark.any_version
expect.set_options(timeout=120_000)


def saved(server, page, layer="mark", image=0):
    expect(page.locator("#saved")).to_have_text("Saved")
    return [s for s in server.call("shapes", image=image)["shapes"] if s["layer"] == layer]


def test_drawing_editing_and_undoing_survive_a_killed_server_and_a_second_tab(
    server, browser_path
):
    with open_page(browser_path, server.address) as page:
        expect(page.locator("#advice")).to_contain_text("Start by dragging")
        expect(page.locator("#images span").first).to_have_text("0 <i>.png")
        drag(page, (10, 10), (30, 40))
        page.keyboard.press("p")
        page.mouse.click(*on_screen(page, 60, 20))
        page.keyboard.press("t")
        drag(page, (80, 20), (100, 40))
        page.mouse.click(*on_screen(page, 87, 33))
        page.keyboard.press("o")
        drag(page, (20, 80), (20, 110), (50, 110))
        shapes = saved(server, page)
        assert [shape["kind"] for shape in shapes] == ["box", "point", "turned", "outline"]
        np.testing.assert_allclose(shapes[0]["points"], [[10, 10], [30, 40]], atol=0.3)

        page.fill("#new-class", "<img src=x>")
        page.keyboard.press("Enter")
        expect(page.locator("#classes .name").last).to_contain_text("<img src=x>")
        page.keyboard.press("v")
        page.mouse.click(*on_screen(page, 20, 25))
        drag(page, (20, 25), (25, 25))
        drag(page, (35, 40), (45, 50))
        page.keyboard.press("2")
        box = saved(server, page)[-1]
        np.testing.assert_allclose(box["points"], [[15, 10], [45, 50]], atol=0.6)
        assert box["label"] == "<img src=x>"
        drag(page, (135, 135), (1, 1))
        page.keyboard.press("Delete")
        assert not saved(server, page)
        page.keyboard.press("Control+z")
        assert len(saved(server, page)) == 4

        server.kill()
        page.keyboard.press("b")
        drag(page, (110, 110), (130, 130))
        expect(page.locator("#saved")).to_contain_text("Not saved")
        server.start(server.port)
        other = page.context.new_page()
        other.goto(server.address)
        assert len(saved(server, page)) == 5
        expect(other.locator("#images small").first).to_have_text("5")


def test_from_ten_marks_to_a_checked_count(server, browser_path, marks, tmp_path):
    with open_page(browser_path, server.address) as page:
        for centre, size in zip(marks[0].positions, marks[0].sizes, strict=True):
            drag(page, centre - size / 2, centre + size / 2)
        page.keyboard.press("f")
        drag(page, (-1, -1), (140, 140))
        if in_page(page, "focus"):  # false suggestions are still open there
            page.keyboard.press("Enter")
        assert len(saved(server, page, "area")) == 1
        page.keyboard.press("b")
        page.keyboard.press("]")
        expect(page.locator("#accept")).to_be_enabled()
        assert not saved(server, page, image=1)  # a suggestion is no mark
        first, second, *_ = (np.mean(s["points"], axis=0) for s in in_page(page, "suggestions"))
        page.mouse.click(*on_screen(page, *first))
        page.mouse.click(*on_screen(page, *second), button="right")
        assert (
            len(saved(server, page, image=1)) == len(saved(server, page, "rejection", 1)) == 1
        )
        page.keyboard.press("Control+z")
        expect(page.locator("#reject")).to_be_enabled()
        page.keyboard.press("q")
        assert len(saved(server, page, "rejection", 1)) > 3
        page.keyboard.press("Control+z")
        page.keyboard.press("n")
        expect(page.locator("#finish")).to_be_enabled()
        expect(page.locator("#accept")).to_be_enabled()
        page.screenshot(path=tmp_path / "mark.png")
        image = in_page(page, "image")
        page.keyboard.press("Enter")
        assert len(saved(server, page, "area", image)) == 1

        page.click("#step-results")
        page.click("#run")
        expect(page.locator("#total")).to_contain_text("Unchecked")
        assert int(page.inner_text("#total b")) == pytest.approx(40, abs=12)
        page.click("#targets tr[tabindex]")
        with page.expect_download() as download:
            page.click("#downloads button")
        assert download.value.path().read_text().startswith("image_path,target,count")
        page.screenshot(path=tmp_path / "results.png")

        page.click("#step-check")
        for number in range(1, 5):
            expect(page.locator("#check-advice")).to_contain_text(f"Window {number}.")
            page.keyboard.press("Enter")
        expect(page.locator("#check-advice")).to_contain_text("Window 5.")
        page.reload()
        page.click("#step-check")
        expect(page.locator("#check-advice")).to_contain_text("Window 5.")
