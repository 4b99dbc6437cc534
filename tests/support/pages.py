"""Studies with awkward names, and a reader of the HTML that they lead to."""

import os
import shutil
import subprocess
from html.parser import HTMLParser

import pytest

from dag2est.study import quote_name
from tests.support.studies import standard_table

needs_chromium = pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on PATH")

MARKUP, DOLLARS, CLOSER = "<b>x</b>", 'drug $a$ "|{\\', "</svg>&y"
_X, _A, _Y = map(quote_name, (MARKUP, DOLLARS, CLOSER))
AWKWARD = {
    "title": "<script>alert(1)</script>",
    "edges": [f"{_X} -> {{{_A}, S, {_Y}}}", f"{_A} -> {{S, {_Y}}}"],
    "treatment": DOLLARS,
    "outcome": CLOSER,
    "selection": {"S": [CLOSER]},
    "regimes": {"<u>on</u>": 1, "off": 0},
}


def awkward_table():
    return standard_table().rename(columns={"X": MARKUP, "A": DOLLARS, "Y": CLOSER})


def long_names(name):
    first, second, lost, seen = (f"{name} {part}" for part in ("dose one", "dose two", "lost", "seen"))
    order = [f'"{node}"' for node in (first, lost, seen, second, name)]
    edges = [f"{a} -> {b}" for place, a in enumerate(order) if place != 1 for b in order[place + 1 :]]
    return {
        "edges": edges,
        "treatment": [first, second],
        "outcome": name,
        "selection": {lost: {"hides": [seen, second, name], "retained": "No"}},
        "regimes": {name: {first: "high dose", second: "high dose"}, "never": {first: "none", second: "none"}},
    }


def browse(page, action):
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={page.parent / 'profile'}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = ["chromium", *flags, action, page.as_uri()]
    return subprocess.run(command, capture_output=True, check=True, timeout=120, encoding="utf-8").stdout


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.text, self.headings = [], [], "", []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        if self.tags[-1:] != ["style"]:
            self.text += data
        if self.tags[-1:] == ["h2"] and data.strip():
            self.headings.append(data)
