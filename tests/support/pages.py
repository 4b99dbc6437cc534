"""Studies with awkward names, and a reader of the HTML that they lead to."""

from html.parser import HTMLParser

from dag2est.study import quote_name
from tests.support.studies import standard_table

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
