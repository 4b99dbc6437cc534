from dataclasses import asdict

import dag2est
from dag2est.cli.options import AsJson, StudyPath
from dag2est.cli.output import print_document, print_json


def identify(study: StudyPath, as_json: AsJson = False) -> None:
    """The formula, its assumptions and its proof, or why there is none."""
    found = dag2est.identify(dag2est.load(study))
    if not as_json:
        print_document(found._document(), found.warnings)
        return
    content = {
        "formula": str(found.formula),
        "justified": found.justified,
        "assumptions": [asdict(assumption) for assumption in found.assumptions],
        "proof": [asdict(line) for line in found.proof],
        "left_out": found.left_out,
    }
    print_json(content, found.warnings)
