"""Loads, saves and draws a study."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from dag2est import study as stage
from dag2est.base.documents.displayed import Displayed, raise_warnings
from dag2est.base.documents.document import Document, Section, Table, warning_sections
from dag2est.base.documents.writing import PathLike, check_outputs, write_whole
from dag2est.base.wording import counted, listing
from dag2est.errors import SpecError
from dag2est.identification.notation import Notation
from dag2est.study.models import own_variant
from dag2est.study.spec import Spec
from dag2est.study.visits import Visits


class Study(Displayed):
    """A causal graph with its roles, regimes and models.

    Make one with `dag2est.load`, `Study.from_dict` or `Study.from_networkx`. A study never changes: for a variation,
    make another from its keys.

    Examples
    --------
    >>> import dag2est
    >>> study = dag2est.Study.from_dict({"edges": ["Z -> A -> Y", "Z -> Y"], "treatment": "A", "outcome": "Y"})
    >>> dag2est.Study.from_dict({**study.to_dict(), "adjust": "minimal"}) == study
    False
    >>> dag2est.Study.from_networkx(study.to_networkx()) == study
    True
    >>> "A [exposure]" in study.to_dagitty()
    True
    >>> text = study.to_yaml("example.yaml")
    >>> study.draw("example.svg")
    """

    def __init__(self, spec: Spec) -> None:
        if not isinstance(spec, Spec):
            raise SpecError(
                "make a Study with dag2est.load(path), Study.from_dict(keys) or Study.from_networkx(graph)."
            )
        self._spec = spec

    @classmethod
    def from_dict(cls, keys: Mapping[str, Any]) -> Study:
        """Make a study from the keys of a study file.

        Parameters
        ----------
        keys : mapping
            Usually `edges`, `treatment` and `outcome`. Some others are `latent` (the nodes that were not measured),
            `selection` (each indicator, with the nodes that it hides), `regimes`, `columns` and `models`.

        Returns
        -------
        Study

        Raises
        ------
        SpecError
            If a key is unknown, missing or wrong, or the graph has a cycle.
        """
        return cls(stage.spec_from_dict(keys))

    @classmethod
    def from_networkx(cls, graph: Any, **keys: Any) -> Study:
        """Make a study from a networkx graph.

        Parameters
        ----------
        graph : networkx.DiGraph
            A node's attribute `role` may be "treatment", "outcome", "latent" or "selected".
        **keys
            Any keys of `from_dict` except `edges` and `graph`, such as `treatment="A"`.

        Returns
        -------
        Study
        """
        return cls(stage.spec_from_networkx(graph, **keys))

    def to_dict(self) -> dict[str, Any]:
        """Return the study's keys as a new dict, which `from_dict` accepts. Defaults are left out."""
        return stage.spec_to_dict(self._spec)

    def to_yaml(self, path: PathLike | None = None) -> str:
        """Return the text of a study file that loads as an equal study.

        Parameters
        ----------
        path : str or path-like, optional
            A file to write the text to. It may not be one that the study was read from.

        Returns
        -------
        str
        """
        text = stage.spec_to_yaml(self._spec)
        if path is not None:
            check_outputs([path], self._spec.sources)
            write_whole(path, text)
        return text

    def to_dagitty(self) -> str:
        """Return the graph and its roles as dagitty text, which cannot say what an indicator hides."""
        return stage.spec_to_dagitty(self._spec)

    def to_networkx(self) -> Any:
        """Return the graph as a `networkx.DiGraph`, with each role in the node attribute `role`."""
        return stage.spec_to_networkx(self._spec)

    def draw(
        self,
        path: PathLike,
        view: str = "swig",
        *,
        method: str = "gcomp",
        caption: bool = True,
        regime: str | None = None,
    ) -> None:
        """Write a picture of the study to a file.

        Parameters
        ----------
        path : str or path-like
            Its suffix chooses the format: .svg, .png or .pdf.
        view : {"swig", "dag", "plan"}, default "swig"
            The single-world intervention graph, the plain graph, or the models and means that a method fits.
        method : {"gcomp", "ipw", "aipw", "tmle"}, default "gcomp"
            The method whose plan is drawn.
        caption : bool, default True
            Whether to put a key below the picture.
        regime : str, optional
            The regime whose SWIG or plan is drawn. By default, the SWIG is that of the fullest regime with rules.
        """
        from dag2est.output.pictures.drawing import draw

        raise_warnings(draw(self._spec, own_variant(self._spec, method), view, path, caption, regime))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Study) and self._spec == other._spec

    def __hash__(self) -> int:
        return hash((self._spec.graph.edges, self._spec.treatments, self._spec.outcome))

    def _document(self) -> Document:
        spec, graph = self._spec, self._spec.graph
        visits = spec.visits
        rows = [
            ("Graph", f"{counted(len(graph.nodes), 'node')} and {counted(len(graph.edges), 'edge')}"),
            ("Treatment", series_listing(spec, spec.treatments)),
            *(_follow_up_rows(spec, visits) if visits else [("Outcome", spec.outcome)]),
        ]
        rows += [("Latent", series_listing(spec, sorted(graph.latent)))] if graph.latent else []
        rows += [("Where", spec.where)] if spec.where else []
        described = set()
        for name, indicator in spec.indicators.items():
            if name in visits.censoring or visits.general(name) in described:
                continue
            described.add(visits.general(name))
            hidden = "everything" if indicator.hides_all else listing(indicator.hides) or "nothing"
            likewise = ", and likewise at later visits" if name in visits.visit_of else ""
            rows.append(("Selection", f"{name} hides {hidden} unless {Notation(spec).condition(name)}{likewise}"))
        return [Section(spec.title or "Study", [Table((), rows)])]

    def _rich_document(self) -> Document:
        from dag2est.output.pages.figures import diagram_figure
        from dag2est.output.pictures.drawing import diagram_of

        (summary,) = self._document()
        try:
            diagram, warnings = diagram_of(self._spec, own_variant(self._spec))
        except SpecError as error:  # in a stated formula, which loading does not parse
            return [summary, *warning_sections([str(error)])]
        return [Section(summary.title, [diagram_figure(diagram), *summary.blocks]), *warning_sections(warnings)]


def series_listing(spec: Spec, nodes: Iterable[str], most: int = 12) -> str:
    """With A(t) for the nodes of several visits."""
    series: dict[str, list[str]] = {}
    for node in nodes:
        series.setdefault(spec.visits.general(node), []).append(node)
    return listing((name if len(own) > 1 else own[0] for name, own in series.items()), most=most)


def _follow_up_rows(spec: Spec, visits: Visits) -> list[tuple[str, str]]:
    table = visits.table
    shape = {
        "wide": f"wide, with columns named {table.pattern}",
        "long": f"long, with a row for each '{table.id}' and '{table.visit}'",
        "times": f"a time '{table.time}' and a status '{table.status}' for each person",
        "intervals": f"intervals of each '{table.id}', with a status '{table.status}' at each '{table.stop}'",
        "measurements": f"measurements of each '{table.id}' at '{table.start}', with a time '{table.time}' and a "
        f"status '{table.status}'",
    }[table.kind]
    if table.clock:
        shape += f"; a visit lasts {table.step:g}"
    kind = ", an event that ends follow-up" if visits.ends else ", at each visit" if visits.outcomes else ""
    rows = [
        ("Outcome", series_listing(spec, visits.outcomes or [spec.outcome]) + kind),
        ("Competing", series_listing(spec, visits.competing)),
        ("Censoring", series_listing(spec, visits.censoring)),
        ("Visits", f"{len(visits.range)}, from {visits.first} to {visits.range[-1]}"),
        ("Horizons", listing(spec.estimand.horizons) if len(spec.estimand.horizons) < len(visits.range) else ""),
        ("Table", shape),
    ]
    return [row for row in rows if row[1]]


def load(path: PathLike) -> Study:
    """Read a study from a file.

    Parameters
    ----------
    path : str or path-like
        A YAML or JSON study file, or a graph (dagitty, DOT, GML or R code) that marks its treatment and outcome.

    Returns
    -------
    Study

    Raises
    ------
    SpecError
        If the file cannot be read, or the study in it is wrong.

    Examples
    --------
    >>> import pathlib, dag2est
    >>> _ = pathlib.Path("example.yaml").write_text("{edges: [Z -> A -> Y, Z -> Y], treatment: A, outcome: Y}")
    >>> dag2est.load("example.yaml").to_dict()["edges"]
    ['A -> Y', 'Z -> A', 'Z -> Y']
    """
    return Study(stage.load_spec(path))


def spec_of(study: Study) -> Spec:
    if not isinstance(study, Study):
        raise SpecError(
            f"expected a Study, but got a {type(study).__name__}. "
            "Make one with dag2est.load(path) or dag2est.Study.from_dict(keys)."
        )
    return study._spec
