import ast

import pytest
from typer.testing import CliRunner

import dag2est
from dag2est.cli import app
from tests.support.studies import GRAPHS, case2_table

CASE2 = GRAPHS / "case2.yaml"


def emit(*arguments):
    return CliRunner().invoke(app, ["emit", *map(str, arguments)])


def test_python_goes_to_standard_output():
    result = emit(CASE2, "--method", "ipw")
    assert (result.exit_code, result.stderr) == (0, "")
    assert result.stdout == dag2est.compile(dag2est.load(CASE2), "ipw").to_python()


@pytest.mark.parametrize(("name", "flags"), [("out.tex", []), ("out.txt", ["--to", "latex"])])
def test_latex_goes_to_a_file(name, flags, tmp_path):
    result = emit(CASE2, "-o", tmp_path / name, *flags)
    assert (result.exit_code, result.stdout) == (0, "")
    assert (tmp_path / name).read_text("utf-8").startswith(r"\documentclass")


def test_a_table_settles_the_coding_and_its_warnings_are_shown(tmp_path):
    case2_table().eval("Y = Y + 1").to_csv(tmp_path / "table.csv", index=False)
    result = emit(CASE2, "--data", tmp_path / "table.csv")
    assert 'table.add("Y", coded, levels=[1, 2], codes=[0, 1]' in result.stdout
    assert "taken as the event" in result.stderr
    assert "taken as the event" in " ".join(ast.get_docstring(ast.parse(result.stdout)).split())
    fitted = CliRunner().invoke(app, ["fit", str(CASE2), str(tmp_path / "table.csv")])
    assert " ".join(result.stderr.split()[1:]) in " ".join(fitted.output.split())


def test_a_table_that_fit_refuses_gives_no_script(tmp_path):
    case2_table().eval("A = A * Z").to_csv(tmp_path / "table.csv", index=False)
    result = emit(CASE2, "--method", "ipw", "--data", tmp_path / "table.csv", "-o", tmp_path / "out.py")
    fitted = CliRunner().invoke(app, ["fit", str(CASE2), str(tmp_path / "table.csv"), "--method", "ipw"])
    assert "Positivity fails" in result.stderr and not (tmp_path / "out.py").exists()
    assert (result.exit_code, result.stderr) == (fitted.exit_code, fitted.stderr)


def test_the_study_s_warnings_go_to_standard_error(tmp_path):
    (tmp_path / "study.yaml").write_text(
        "edges: ['L -> {A, Y}', A -> Y]\ntreatment: A\noutcome: Y\nformula: E[Y | A=a]"
    )
    result = emit(tmp_path / "study.yaml")
    assert result.exit_code == 0 and "does not justify" in result.stderr


def test_refusals(tmp_path):
    copy = tmp_path / "study.yaml"
    copy.write_bytes(CASE2.read_bytes())
    assert emit(copy, "-o", copy).exit_code == 2 and copy.read_bytes() == CASE2.read_bytes()
    assert "Did you mean 'latex'" in emit(CASE2, "--to", "latx").stderr
    assert emit(GRAPHS / "not_identified.yaml", "-o", tmp_path / "out.py").exit_code == 3
    assert list(tmp_path.iterdir()) == [copy]


def test_complete_cases_and_reading_options(tmp_path):
    table = case2_table()
    table.loc[::40, "Z"] = None
    table.to_csv(tmp_path / "table.csv", index=False, sep="~")
    reading = ["--data", tmp_path / "table.csv", "--separator", "~"]
    assert "--complete-cases" in emit(CASE2, *reading).stderr
    assert "Add --data" in emit(CASE2, *reading[2:]).stderr
    for flags in (reading, []):
        script = {"__name__": "emitted"}
        exec(emit(CASE2, "--complete-cases", *flags).stdout, script)
        with pytest.warns(UserWarning, match="incomplete rows"):
            psi, init, _ = script["stack"](table)
        assert psi(init).shape[1] == table["Z"].count()
