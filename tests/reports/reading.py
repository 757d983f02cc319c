"""Reads a report without a browser."""

import json
import sys
from html.parser import HTMLParser
from pathlib import Path

import fleetsweep

PLUGIN = Path(__file__).parent / "plugin"
sys.path.append(str(PLUGIN))


def tariff_store(folder, sweep=None, **changes):
    study, store = folder / "tariffs.toml", folder / "tariffs.zarr"
    study.write_text("study = 'tariffs'\n[risk]\nalpha = 0.9\n")
    fleetsweep.run(study, store, workers=0, set=changes, sweep=sweep)
    return store


def figure(text):
    return float(text.replace(",", "").replace("\N{MINUS SIGN}", "-").rstrip("%"))


class Report(HTMLParser):
    def __init__(self, store, out=None, **options):
        super().__init__()
        self.path = fleetsweep.report(store, out or Path(store).with_suffix(".html"), **options)
        self.pieces, self._plots, self._open = [], [], None
        self.feed(self.path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        if tag != "code":
            self._open = attributes.get("id") if tag == "script" else tag
        if "data-chart" in attributes:
            self._plots.append((self.all("h3")[-1], int(attributes["data-chart"])))

    def handle_data(self, data):
        if self._open == "charts":
            self._charts, self._open = json.loads(data), None
        elif self._open not in (None, "style") and data.strip():
            self.pieces.append((self._open, " ".join(data.split())))

    @property
    def text(self):
        return " ".join(text for _, text in self.pieces)

    @property
    def top(self):
        """All that comes before the first section."""
        tags = [tag for tag, _ in self.pieces]
        return " ".join(text for _, text in self.pieces[: tags.index("h2")])

    def all(self, tag):
        return [text for own, text in self.pieces if own == tag]

    def after(self, text, count):
        """The pieces of text that follow this one, such as the rest of a tile or a row."""
        texts = [each for _, each in self.pieces]
        return texts[texts.index(text) + 1 :][:count]

    def charts(self, title):
        return [self._charts[number] for own, number in self._plots if own == title]

    def traces(self, title):
        return self.charts(title)[0]["data"]
