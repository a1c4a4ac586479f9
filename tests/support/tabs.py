"""A tab of the system's Chromium, which notes all that goes wrong in it."""

from urllib.parse import urlencode

from playwright.sync_api import expect
from processes import PATIENCE

FAN = "Forecasts and outcomes"
VIEWS = "Forecast", "Paths", "Weights", "Scores", "Calibration", "Leads", "Diagnostics"

expect.set_options(timeout=1000 * PATIENCE)


class Tab:
    def __init__(self, browser, url, **options):
        self.url, self.complaints, self.requests = url, [], []
        self.page = page = browser.new_context(**options).new_page()
        page.set_default_timeout(1000 * PATIENCE)
        page.on("console", lambda message: self.complaints.append(message.text))
        page.on("pageerror", lambda error: self.complaints.append(str(error)))
        page.on("request", lambda request: self.requests.append(request.url))

    def open(self, **route):
        self.page.goto(f"{self.url}#{urlencode(route)}")
        return self

    def follow(self, link):
        self.page.get_by_role("link", name=link, exact=True).click()

    def view(self, name):
        """Go to a view, and wait until it is drawn."""
        self.follow(name)
        expect(self.page.locator("#tabs [aria-current]")).to_have_text(name)
        expect(self.page.locator("#status")).to_have_class("live" if self.live else "report")
        return self.page.locator("#cards h2").all_inner_texts()

    @property
    def live(self):
        return not self.url.startswith("file:")

    def card(self, title):
        heading = self.page.get_by_role("heading", name=title, exact=True)
        return self.page.locator("section").filter(has=heading)

    def drawn(self, title, name):
        """The values of a chart's line, once Plotly has drawn it."""
        chart = self.card(title).locator(".js-plotly-plot")
        expect(chart.locator(".scatterlayer .trace").first).to_be_attached()
        return chart.evaluate("(node, name) => node.data.find((t) => t.name === name).y", name)

    def traces(self, title):
        """By name, all that a chart was given, once Plotly has drawn it."""
        chart = self.card(title).locator(".js-plotly-plot")
        expect(chart.locator(".trace").first).to_be_attached()
        return {trace["name"]: trace for trace in chart.evaluate("(node) => node.data")}

    def cells(self, title):
        """The text of a table, row by row."""
        rows = self.card(title).locator("tbody tr")
        expect(rows.first).to_be_attached()
        return [row.split("\t") for row in rows.all_inner_texts()]

    def saved(self, title, form):
        with self.page.expect_download() as download:
            self.card(title).get_by_role("button", name=form).click()
        return download.value.path().read_bytes()

    def close(self):
        self.page.context.close()
        assert self.complaints == [], self.complaints
        assert [url for url in self.requests if not url.startswith((self.url, "blob:"))] == []
