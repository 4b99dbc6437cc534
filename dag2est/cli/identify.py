from __future__ import annotations

from dataclasses import asdict
from typing import Any

import dag2est
from dag2est.cli.options import AsJson, StudyPath
from dag2est.cli.output import print_document, print_json


def identify(study: StudyPath, as_json: AsJson = False) -> None:
    """Derive the formula and its proof, or say why there is none."""
    found = dag2est.identify(dag2est.load(study))
    if not as_json:
        print_document(found._document(), found.warnings)
        return
    content, first = _content(found), found._derivation
    if first.others:
        names = [name for own in (first, *first.others) for name in own.spec.serves or ["other regimes"]]
        content["regimes"] = {name: _content(found.for_regime(name)) for name in names}
    print_json(content, found.warnings)


def _content(found: dag2est.Identification) -> dict[str, Any]:
    return {
        "formula": str(found.formula),
        "justified": found.justified,
        "assumptions": [asdict(assumption) for assumption in found.assumptions],
        "proof": [asdict(line) for line in found.proof],
        "left_out": found.left_out,
    }
