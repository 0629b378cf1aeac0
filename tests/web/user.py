"""What a user does on the page, and reads off it."""

import csv
import re

from playwright.sync_api import expect

KEY = "k3y?>>~'$x"  # Its base64 needs the URL alphabet and padding.
_DROP = """([name, bytes]) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
    document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));
}"""
_UNDO = """() => {
    document.querySelectorAll("[type=checkbox]").forEach((box) => (box.checked = box.defaultChecked));
    document.querySelectorAll("main select").forEach((select) => (select.selectedIndex = 0));
    document.querySelectorAll("details").forEach((fold) => (fold.open = false));
}"""


def number(text):
    """The first in a figure such as '130.1 ± 0.2 ns'."""
    return float(re.search(r"-?[\d.]+", text)[0])


class User:
    """Each action returns once the page has shown its outcome."""

    def __init__(self, page, url):
        self.page = page
        self.error, self.warnings = page.get_by_role("alert"), page.locator("#warnings")
        page.goto(url)
        expect(self.error).to_contain_text("needs an API key")
        page.keyboard.type(f"{KEY}\n")
        expect(page.locator("#summary tr")).to_have_count(4)

    def start_afresh(self):
        """Undoes the choices that outlast a change of source."""
        self.page.evaluate(_UNDO)
        self.choose("Scenario", "Four echoes, 40 MHz")

    def wait(self):
        expect(self.page.locator("main")).to_have_attribute("aria-busy", "false")

    def wait_for_all_frames(self):
        self.wait()
        expect(self.page.locator("#history")).to_have_attribute("aria-busy", "false")

    def open(self, name, content):
        self.page.set_input_files("#file", {"name": name, "mimeType": "text/html", "buffer": content})
        self.wait()

    def drop(self, name, content):
        self.page.evaluate(_DROP, [name, list(content)])
        self.wait()

    def control(self, label):
        """The one whose label starts so."""
        return self.page.get_by_label(re.compile(f"^{re.escape(label)}")).locator("visible=true").first

    def type(self, label, text):
        self.control(label).fill(str(text))
        self.control(label).press("Enter")
        self.wait()

    def choose(self, label, option):
        self.control(label).select_option(label=option)
        self.wait()

    def unfold(self, summary):
        self.page.locator("summary", has_text=summary).click()

    def press(self, name, chart=None):
        within = self.page.locator("section", has=self.page.locator(f"#{chart}")) if chart else self.page
        within.get_by_role("button", name=name, exact=True).click()
        self.wait()

    def download(self, name, chart=None):
        with self.page.expect_download() as started:
            self.press(name, chart)
        return started.value

    def exported(self, chart, button="CSV", **wanted):
        """The rows of a chart's CSV that have the wanted cells."""
        with self.download(button, chart).path().open(encoding="utf-8") as lines:
            return [row for row in csv.DictReader(lines) if wanted.items() <= row.items()]

    def table(self, name):
        headings, *rows = (row.locator("th, td").all_text_contents() for row in self.page.locator(f"#{name} tr").all())
        return [dict(zip(headings, row, strict=True)) for row in rows]

    def delays_ns(self):
        return [number(row["Delay"]) for row in self.table("path-table") if row["Estimator"] == "scs-fri"]

    def drawn(self, chart, name):
        """The first trace of that name."""
        return self.page.locator(f"#{chart}").evaluate("(chart, name) => chart.data.find(t => t.name == name)", name)

    def x_range(self, chart):
        return self.page.locator(f"#{chart}").evaluate("chart => chart.layout.xaxis.range")

    def fits_the_screen(self):
        return self.page.evaluate(f"document.documentElement.scrollWidth <= {self.page.viewport_size['width']}")


def column(rows, heading):
    return [float(row[heading]) for row in rows]
