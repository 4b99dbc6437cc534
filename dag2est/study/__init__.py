"""YAML, JSON, dagitty, DOT, GML or networkx in, a checked `Spec` out, and back again."""

from dag2est.study.build import load_spec, spec_from_dict
from dag2est.study.export import spec_to_dagitty, spec_to_dict, spec_to_yaml
from dag2est.study.grammar import quote_name
from dag2est.study.keys import json_schema
from dag2est.study.notations.networkx_graphs import spec_from_networkx, spec_to_networkx

__all__ = [
    "json_schema",
    "load_spec",
    "quote_name",
    "spec_from_dict",
    "spec_from_networkx",
    "spec_to_dagitty",
    "spec_to_dict",
    "spec_to_networkx",
    "spec_to_yaml",
]
