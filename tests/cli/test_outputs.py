"""What holds for every writer: no input is replaced, modes are kept, and a full disk is named."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import ruamel.yaml
from typer.testing import CliRunner

import dag2est
from dag2est.cli import app
from tests.support.studies import confounded_table

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs links, modes, /dev/full and resource limits")

GRAPH = "dag { A [exposure] Y [outcome] L -> A L -> Y A -> Y }"
# Each command ends in the file that it writes.
WRITERS = {
    "report study.yaml data.csv -o out.html": ["data.csv"],
    "draw study.yaml -o out.svg": [],
    "emit study.yaml --data data.csv -o out.py": ["data.csv"],
    "fit study.yaml data.csv --plot out.png": ["data.csv"],
    "compare study.yaml data.csv --plot out.pdf": ["data.csv"],
    "simulate study.yaml --save-data out.csv": [],
    "simulate study.yaml --n 200 --reps 3 --plot out.svg": [],
    "simulate study.yaml --n 200 --reps 30 --jobs 1 --checkpoint out.ckpt": [],
}
CLASHES = [(command, source) for command, more in WRITERS.items() for source in ("study.yaml", "graph.txt", *more)]


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("MPLCONFIGDIR", str(tmp_path.parent / "matplotlib"))
    Path("graph.txt").write_text(GRAPH)
    Path("study.yaml").write_text("graph: graph.txt\n")
    confounded_table().to_csv("data.csv", index=False)


def run(command):
    return CliRunner().invoke(app, command.split())


def launch(command, stdout=subprocess.PIPE, prelude="", **environment):
    program = f"{prelude}\nfrom dag2est.cli import main; main()"
    arguments = [sys.executable, "-B", "-c", program, *command.split()]
    return subprocess.run(arguments, stdout=stdout, stderr=subprocess.PIPE, env=os.environ | environment)


def size_limit(size):
    return f"import matplotlib.font_manager, resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))"


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize(
    ("command", "source"), [*CLASHES, ("compare study.yaml data.csv --hand-built ~/mine.py --plot out.svg", "mine.py")]
)
def test_an_output_never_replaces_an_input(command, source, link):
    Path("mine.py").write_text("raise SystemExit")
    link(source, command.split()[-1])
    before = contents()
    result = run(command.replace(" out.", " ~/out."))
    assert result.exit_code == 2 and "is an input" in result.stderr
    assert contents() == before


@pytest.mark.parametrize("output", ["parts/0.parquet", "alias/0.parquet", "linked.py", "far/1"])
def test_no_part_of_a_folder_that_is_the_table_is_replaced(output):
    for folder in ("parts", "far"):
        Path(folder).mkdir()
    for part in ("parts/0.parquet", "far/1"):
        confounded_table().to_parquet(part)
    Path("alias").symlink_to("parts")
    Path("parts/more").symlink_to("../far")
    os.link("parts/0.parquet", "linked.py")
    before = contents()
    result = run(f"emit study.yaml --data ~/parts -o {output}")
    assert result.exit_code == 2 and "input" in result.stderr
    assert contents() == before


def test_an_output_may_lie_beside_the_parts_of_the_table():
    Path("parts").mkdir()
    confounded_table().to_parquet("parts/0.parquet")
    assert [run("emit study.yaml --data parts -o parts/out.py").exit_code for _ in range(2)] == [0, 0]


@pytest.mark.parametrize(
    "command", ["simulate study.yaml --checkpoint a.svg --plot ~/a.svg", "init data.csv -o study.schema.json"]
)
def test_two_outputs_are_not_one_file(command):
    before = contents()
    assert "are the same file" in run(command).stderr
    assert contents() == before


def test_python_calls_refuse_too():
    study = dag2est.load("study.yaml")
    Path("a.html").symlink_to("data.csv")
    Path("a.svg").symlink_to("study.yaml")
    for call in (
        lambda: dag2est.report(study, "~/data.csv", "a.html"),
        lambda: study.draw("a.svg"),
        lambda: dag2est.simulate(study, checkpoint="study.yaml"),
        lambda: study.to_yaml("study.yaml"),
        lambda: study.to_yaml("~/graph.txt"),
        lambda: dag2est.load("graph.txt").to_yaml("graph.txt"),
        lambda: dag2est.Study.from_dict({"graph": "graph.txt"}).to_yaml("graph.txt"),
    ):
        with pytest.raises(dag2est.SpecError, match="is an input"):
            call()


def test_an_input_is_known_after_a_change_of_folder(monkeypatch):
    study = dag2est.load("study.yaml")
    Path("below").mkdir()
    monkeypatch.chdir("below")
    study.to_yaml("graph.txt")
    with pytest.raises(dag2est.SpecError, match="is an input"):
        study.to_yaml("../graph.txt")


def test_an_edited_study_may_be_saved_over_its_file():
    edited = dag2est.Study.from_dict(dag2est.load("study.yaml").to_dict() | {"title": "New"})
    assert edited.to_yaml("~/study.yaml") == Path("study.yaml").read_text()


@pytest.mark.parametrize("command", [*WRITERS, "init data.csv -o out.yaml"])
def test_a_tilde_is_the_home_folder(command):
    assert run(command.replace(" out.", " ~/out.")).exit_code == 0
    assert Path(command.split()[-1]).stat().st_size


def test_rewriting_keeps_the_mode_and_says_so():
    command, file = "simulate study.yaml --save-data out.csv", Path("out.csv")
    assert "replaced" not in run(command).stdout
    file.chmod(0o640)
    assert "replaced" in run(command).stdout
    assert json.loads(run(f"{command} --json").stdout)["replaced"]
    assert file.stat().st_mode & 0o777 == 0o640
    file.chmod(0o440)
    before = contents()
    assert "read-only" in run(f"{command} --seed 1").stderr
    assert contents() == before


@pytest.mark.parametrize("command", WRITERS)
def test_a_full_disk_is_named(command):
    Path(command.split()[-1]).symlink_to("/dev/full")
    result = run(command)
    assert result.exit_code == 2 and "Free some space" in result.stderr


@pytest.mark.parametrize("unbuffered", ["", "1"])
@pytest.mark.parametrize("command", ["identify study.yaml", "identify study.yaml --json", "emit study.yaml", "--help"])
def test_full_standard_output_is_named(command, unbuffered):
    with Path("/dev/full").open("wb") as full:
        result = launch(command, full, PYTHONUNBUFFERED=unbuffered)
    (line,) = result.stderr.splitlines()
    assert result.returncode == 2 and b"standard output" in line and b"Free some space" in line


def test_standard_output_is_not_cut_short_in_silence():
    with Path("out.py").open("wb") as file:
        assert launch("emit study.yaml", file, size_limit(500), PYTHONUNBUFFERED="1").returncode == 2


@pytest.mark.parametrize("command", ["simulate study.yaml --save-data data.csv", "init data.csv -o new.yaml"])
def test_a_failed_write_leaves_no_half_file(command):
    before = contents()
    result = launch(command, prelude=size_limit(500))
    assert result.returncode == 2 and b"ulimit -f" in result.stderr
    assert contents() == before


def test_a_checkpoint_outlives_a_full_disk():
    command = "simulate study.yaml --n 200 --reps 30 --jobs 1 --json"
    result = launch(f"{command} --checkpoint run", prelude=size_limit(1500))
    assert result.returncode == 2 and b"run again" in result.stderr
    assert json.loads(Path("run").read_text().splitlines()[-1].partition(" ")[2])
    assert run(f"{command} --checkpoint run").stdout == run(command).stdout


def test_printed_files_are_utf8_under_any_code_page():
    names = {"L": "âge", "Y": "体重"}
    confounded_table().rename(columns=names).to_csv("data.csv", index=False)
    Path("graph.txt").write_text(GRAPH.replace("L", "âge").replace("Y", "体重"), encoding="utf-8")
    starter, script, found = (
        launch(command, PYTHONIOENCODING="cp1252").stdout.decode()
        for command in ("init data.csv --outcome 体重", "emit study.yaml", "identify study.yaml --json")
    )
    assert ruamel.yaml.YAML().load(starter)["outcome"] == "体重"
    assert all(name in text for name in names.values() for text in (starter, script, json.loads(found)["formula"]))


def test_all_but_drawing_runs_without_pygraphviz():
    absent = "import sys; sys.modules['pygraphviz'] = None"
    assert launch("report study.yaml data.csv -o out.html", prelude=absent).returncode == 0
    page = Path("out.html").read_text(encoding="utf-8")
    assert "The graph is not drawn" in page and "<svg" in page  # the plots are still there
    refused = launch("draw study.yaml -o out.svg", prelude=absent)
    assert refused.returncode == 2 and b"pip install pygraphviz" in refused.stderr


@pytest.mark.parametrize("command", ["fit", "fit study.yaml", "draw study.yaml"])
def test_a_missing_argument_is_a_usage_error(command):
    result = run(command)
    assert result.exit_code == 2 and "Missing" in result.stderr
