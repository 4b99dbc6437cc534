"""A formula and its models, reconciled: the table-free part of compiling."""

from dag2est.plan.chain.building import build_chain, chain_of, weighting_chain
from dag2est.plan.chain.definition import Chain

__all__ = ["Chain", "build_chain", "chain_of", "weighting_chain"]
