"""Reads a factsheet as its reader would."""

from html.parser import HTMLParser


class Page(HTMLParser):
    """`tables` has each one's rows of cells by its id, and `italics` the cells that are marked as back-tested."""

    def __init__(self, html):
        super().__init__()
        self.tables, self.italics, self._words = {}, [], []
        self._rows = self._cell = self._in_style = None
        self.feed(html)
        self.text = " ".join(" ".join(self._words).split())

    def rows(self, table):
        """Each by its first cell, with its other cells by their headings."""
        (_, *headings), *rows = self.tables[table]
        return {name: dict(zip(headings, cells, strict=True)) for name, *cells in rows}

    def handle_starttag(self, tag, attributes):
        self._in_style = tag == "style"
        if tag == "table":
            self._rows = self.tables[dict(attributes).get("id")] = []
        elif tag == "tr":
            self._rows.append([])
        elif tag in ("th", "td"):
            self._rows[-1].append("")
            self._cell = dict(attributes)

    def handle_endtag(self, tag):
        self._in_style = False
        if tag in ("th", "td"):
            if self._cell.get("class") == "tested":
                self.italics.append(self._rows[-1][-1])
            self._cell = None

    def handle_data(self, data):
        if not self._in_style:
            self._words.append(data)
        if self._cell is not None:
            self._rows[-1][-1] += data
