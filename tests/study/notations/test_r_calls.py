import pytest

from dag2est.errors import SpecError
from dag2est.study import load_spec, spec_from_dict

STUDY = {"edges": "A -> Y; {U, a b} -> {A, Y}", "treatment": "A", "outcome": "Y", "latent": "U"}
MARKED = 'dag { A [exposure] Y [outcome] U [latent] A -> Y; {U "a b"} -> {A Y} }'
FORMULAS = "Y ~ A + U + `a b`, A ~ U + `a b`"
ROLES = 'exposure = "A", outcome = "Y"'


@pytest.mark.parametrize(
    "code",
    [
        f"dagitty('{MARKED}')",
        'g = dagitty::dagitty(x = "' + MARKED.replace('"', '\\"').replace(";", "\\n") + '", layout = TRUE)',
        f'g <- dagitty(r"({MARKED})")',
        f"# dagitty('dag {{ B }}')\nlibrary(dagitty)\ntext <- '{MARKED}'\ng <- dagitty(text)\nplot(g)",
        f"g <- dagitty('{MARKED.replace('U [latent]', 'Y [latent]')}')\nlatents(g) <- c('U')\nlatents(g)",
        f'dagify({FORMULAS}, {ROLES}, latent = "U") |>\n  ggdag() + theme_dag()',
        f'unseen <- c("U")\ng <- ggdag::dagify(\n{FORMULAS}, # arrows\n{ROLES}, latent = unseen, labels = NULL,\n)',
        f'g <- dagify({FORMULAS}, coords = time_ordered_coords())\nexposures(g) <- "A"; outcomes(g) = "Y"\n'
        'latents(g) <- list("U")',
    ],
)
def test_pasted_code_gives_the_study_that_it_draws(code, tmp_path):
    (tmp_path / "dag.R").write_text(code)
    assert spec_from_dict({"graph": code}) == load_spec(tmp_path / "dag.R") == spec_from_dict(STUDY)


def test_common_causes_lone_nodes_and_coordinates():
    code = f"dagify(Y ~ A, A ~~ Z + W, V ~ 1, {ROLES}, coords = list(x = c(A = 0, Y = 2L), y = c(A = -1.5, Y = 1)))"
    keys = {"edges": "A -> Y; A <-> {Z, W}; V", "positions": {"A": [0, 1.5], "Y": [2, -1]}}
    assert spec_from_dict({"graph": code}) == spec_from_dict({**keys, "treatment": "A", "outcome": "Y"})


@pytest.mark.parametrize(
    "code, line, message",
    [
        ("g <- dagitty(\n'dag {\nA -- Y }')", 3, "undirected"),
        ("g <- dagitty(paste('dag {', edges, '}'))", 1, "one quoted text"),
        ("t <- 'dag { A }'\nt <- 'dag { Y }'\ndagitty(t)", 3, "one quoted text"),
        ("g <- dagify(Y ~ A)\nh <- dagify(A ~ Y)", 1, "2 calls"),
        ("g <- dagify(Y ~ A)\ng <- setVariableStatus(g, 'latent', 'A')", 2, "changes the graph"),
        ("dagify(Y ~ A,\nA ~ log(Z))", 2, "as a formula"),
        ("dagify(Y ~ A - Z)", 1, "as a formula"),
        ("dagify(Y ~ A, latnet = 'A')", 1, "Did you mean 'latent'"),
        ("dagify(Y ~ A, latent = 'a')", 1, "Did you mean 'A'"),
        ("u <- c('A', 'Y')[1]\ndagify(Y ~ A, latent = u)", 2, "cannot tell which nodes"),
        ("dagify(Y ~ A", 1, "not closed"),
    ],
)
def test_code_that_would_have_to_be_run_or_mended(code, line, message, tmp_path):
    (tmp_path / "dag.R").write_text(code)
    with pytest.raises(SpecError, match=rf"dag\.R:{line}: .*{message}"):
        load_spec(tmp_path / "dag.R")
