import json
import re
from pathlib import Path
from xml.etree import ElementTree

import matplotlib

from dag2est.output.pictures.painting import diagram_bytes
from dag2est.output.pictures.plots import spread
from dag2est.output.pictures.rendering import figure_bytes
from tests.support.diagrams import diagram
from tests.support.pages import browse, needs_chromium

NAMES = ["cigarettes_smoked", "WWW MMM", "体重の変化"]
KEYS = {"edges": [[NAMES[0], NAMES[1]], [NAMES[1], NAMES[2]]], "treatment": NAMES[1], "outcome": NAMES[2]}
# For each text, whether one node's outline holds it from side to side.
MEASURE = """<script>
const boxes = selector => [...document.querySelectorAll(selector)].map(item => item.getBoundingClientRect());
const nodes = boxes('[id^=axes] [id^=patch] path');
document.title = JSON.stringify(boxes('text').map(text => nodes.some(n => n.left < text.left && text.right < n.right)));
</script>"""


def test_every_text_stays_text_and_states_its_width():
    plot = spread({"<text a>": [0.0, 1.0, 2.0]}, 1.0, "Difference", None)
    for svg, name in ((diagram_bytes(diagram(KEYS), "svg"), NAMES[2]), (figure_bytes(plot, "svg"), "<text a>")):
        texts = ElementTree.fromstring(svg).findall(".//{*}text")
        assert any(name in text.text for text in texts)
        assert all(float(text.get("textLength")) > 0 for text in texts)


@needs_chromium
def test_labels_fit_their_nodes_in_a_browser_with_only_a_wide_font(tmp_path, monkeypatch):
    (tmp_path / "wide.ttf").write_bytes(Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans-Bold.ttf").read_bytes())
    (tmp_path / "fonts.conf").write_text(
        f"<fontconfig><dir>{tmp_path}</dir><cachedir>{tmp_path}</cachedir></fontconfig>"
    )
    svg = diagram_bytes(diagram(KEYS).uncaptioned(), "svg").decode()
    page = tmp_path / "page.html"
    page.write_text(f'<meta charset="utf-8"><title></title>{svg[svg.index("<svg") :]}{MEASURE}', encoding="utf-8")
    monkeypatch.setenv("FONTCONFIG_FILE", str(tmp_path / "fonts.conf"))
    fits = json.loads(re.search("<title>(.*?)</title>", browse(page, "--dump-dom"))[1])
    assert len(fits) >= len(NAMES) and all(fits)
