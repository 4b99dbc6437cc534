"""Loads, saves and draws a study."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from dag2est import study as stage
from dag2est.documents.displayed import Displayed, raise_warnings
from dag2est.documents.document import Document, Section, Table, warning_sections
from dag2est.documents.writing import PathLike, check_outputs, write_whole
from dag2est.errors import SpecError
from dag2est.identification.notation import Notation
from dag2est.study.models import own_variant
from dag2est.study.spec import Spec
from dag2est.wording import counted, listing


class Study(Displayed):
    """A causal graph with its roles, regimes and models. Make one with `load`, `from_dict` or `from_networkx`."""

    def __init__(self, spec: Spec) -> None:
        if not isinstance(spec, Spec):
            raise SpecError(
                "make a Study with dag2est.load(path), Study.from_dict(keys) or Study.from_networkx(graph)."
            )
        self._spec = spec

    @classmethod
    def from_dict(cls, keys: Mapping[str, Any]) -> Study:
        """From the keys of a study file."""
        return cls(stage.spec_from_dict(keys))

    @classmethod
    def from_networkx(cls, graph: Any, **keys: Any) -> Study:
        """From a directed graph. Roles come from `keys`, which are the study file's, and from node attributes."""
        return cls(stage.spec_from_networkx(graph, **keys))

    def to_dict(self) -> dict[str, Any]:
        return stage.spec_to_dict(self._spec)

    def to_yaml(self, path: PathLike | None = None) -> str:
        """The study file's text, also written to `path` if that is given."""
        text = stage.spec_to_yaml(self._spec)
        if path is not None:
            check_outputs([path], self._spec.sources)
            write_whole(path, text)
        return text

    def to_dagitty(self) -> str:
        return stage.spec_to_dagitty(self._spec)

    def to_networkx(self) -> Any:
        return stage.spec_to_networkx(self._spec)

    def draw(self, path: PathLike, view: str = "swig", *, method: str = "gcomp", caption: bool = True) -> None:
        """Write the "swig", the plain "dag" or the "plan" of a method to a .svg, .png or .pdf file."""
        from dag2est.pictures.drawing import draw

        raise_warnings(draw(self._spec, own_variant(self._spec, method), view, path, caption))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Study) and self._spec == other._spec

    def __hash__(self) -> int:
        return hash((self._spec.graph.edges, self._spec.treatments, self._spec.outcome))

    def _document(self) -> Document:
        spec, graph = self._spec, self._spec.graph
        rows = [
            ("Graph", f"{counted(len(graph.nodes), 'node')} and {counted(len(graph.edges), 'edge')}"),
            ("Treatment", listing(spec.treatments)),
            ("Outcome", spec.outcome),
        ]
        rows += [("Latent", listing(sorted(graph.latent)))] if graph.latent else []
        for name, indicator in spec.indicators.items():
            hidden = "everything" if indicator.hides_all else listing(indicator.hides) or "nothing"
            rows.append(("Selection", f"{name} hides {hidden} unless {Notation(spec).condition(name)}"))
        return [Section(spec.title or "Study", [Table((), rows)])]

    def _rich_document(self) -> Document:
        from dag2est.pages.figures import diagram_figure
        from dag2est.pictures.drawing import diagram_of

        (summary,) = self._document()
        try:
            diagram, warnings = diagram_of(self._spec, own_variant(self._spec))
        except SpecError as error:  # in a stated formula, which loading does not parse
            return [summary, *warning_sections([str(error)])]
        return [Section(summary.title, [diagram_figure(diagram), *summary.blocks]), *warning_sections(warnings)]


def load(path: PathLike) -> Study:
    """Read a study file: YAML, or dagitty or DOT with its roles marked."""
    return Study(stage.load_spec(path))


def spec_of(study: Study) -> Spec:
    if not isinstance(study, Study):
        raise SpecError(
            f"expected a Study, but got a {type(study).__name__}. "
            "Make one with dag2est.load(path) or dag2est.Study.from_dict(keys)."
        )
    return study._spec
