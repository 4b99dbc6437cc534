from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import dag2est
from dag2est.base.documents.document import Section, Table, Text, number
from dag2est.cli import options
from dag2est.cli.output import print_document, print_json

if TYPE_CHECKING:
    from dag2est.api.compare import Comparison

# Large enough that the usual analyses miss the truth by their bias, and not by chance.
ROWS, SEED = 100_000, 1
SHOWN_KEYS = ("edges:", "latent:", "treatment:", "outcome:", "selection:")
STORY = (
    "Do antidepressants (A) change the risk of lung cancer (Y)? Smoking (Z) confounds, and dropout (S) follows a risk "
    "score (X) that two unmeasured causes share. No one set of covariates mends both. This is Case 2 of Zivich and Lu."
)
NEXT_STEPS = (
    ("dag2est init DATA", "writes a starter study from your table's columns"),
    ("dag2est identify STUDY", "gives the formula, its assumptions and its proof"),
    ("dag2est fit STUDY DATA", "gives the estimates"),
)


def demo(as_json: options.AsJson = False) -> None:
    """Go from a graph to an estimate, on simulated data."""
    from dag2est.api.study import spec_of
    from dag2est.workflows.simulation.mechanism import draw_table
    from dag2est.workflows.simulation.preparation import prepare

    path = _study_file()
    study = dag2est.load(path)
    # Naming the event lets the recipe say 'logistic' before it has seen a table.
    estimator = dag2est.compile(dag2est.Study.from_dict({**study.to_dict(), "event": 1}))
    (truth,) = prepare(spec_of(study), n=1000, reps=20_000, seed=SEED).truths
    comparison = dag2est.compare(study, draw_table(spec_of(study), ROWS, SEED))
    if as_json:
        content = {"formula": str(estimator.formula), "n": ROWS, "truth": truth.value, "plan": estimator.plan}
        print_json(content | {"estimates": comparison.tidy().to_dict("records")}, comparison.warnings)
        return
    # The comparison warns of the usual analyses, which the last table marks in its own way.
    print_document(
        [
            Section("1. The study", [Text(STORY), Text(""), Text(_graph_lines(path), "code")]),
            Section("2. The formula, derived from the graph and proved", dag2est.identify(study)._document()[0].blocks),
            Section("3. The recipe", estimator._document()[0].blocks),
            _estimates(comparison, truth.value),
            Section("With your own data", [Table((), NEXT_STEPS)]),
        ]
    )


def _study_file() -> Path:
    """The copy in the wheel, or in a checkout the original."""
    packaged = Path(__file__).with_name("case2.yaml")
    return packaged if packaged.is_file() else Path(__file__).parents[2] / "graphs" / "case2.yaml"


def _graph_lines(path: Path) -> str:
    """The keys that make a whole study, as the file writes them."""
    lines, shown = [], False
    for line in path.read_text(encoding="utf-8").splitlines():
        shown = line.startswith(SHOWN_KEYS) or (shown and line.startswith(" "))
        if shown:
            lines.append(line)
    return "\n".join(lines)


def _estimates(comparison: Comparison, truth: float) -> Section:
    rows = [
        (
            row["estimator"],
            number(row["estimate"], 0.1),
            f"{number(row['conf_low'], 0.1)} to {number(row['conf_high'], 0.1)}",
            f"{row['estimate'] - truth:+.3f}",
            "yes" if row["justified"] else "no",
        )
        for row in comparison.tidy().query("measure == 'difference'").to_dict("records")
    ]
    header = ("Estimator", "Risk difference", "95% CI", "Off by", "Justified")
    table = Table(header, [("the truth", number(truth, 0.1), "", "", ""), *rows], frozenset({1, 2, 3}))
    moral = (
        "The usual analyses are biased whichever covariates they adjust for, and more data would not help. "
        "Iterated g-computation (the recipe above) and IPW both come from the graph, and miss only by chance "
        "and by what their simple models leave out."
    )
    return Section(f"4. The estimates, on {ROWS:,} simulated people", [table, Text(""), Text(moral)])
