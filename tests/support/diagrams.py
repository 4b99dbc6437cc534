"""A study's diagram, before it is laid out."""

from dag2est.api.study import spec_of
from dag2est.output.pictures.drawing import diagram_of
from dag2est.study.models import own_variant
from tests.support.studies import study


def diagram(keys, view="swig", method="gcomp", **changes):
    spec = spec_of(study(keys, **changes))
    return diagram_of(spec, own_variant(spec, method), view)[0]
