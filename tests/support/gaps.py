"""The cohort of `follow_up`, with gaps or in a wide table."""

import numpy as np

from tests.support.follow_up import long_table


def with_gaps(table, name="L", share=0.2):
    lost = (np.random.default_rng(1).random(len(table)) < share) & (table["visit"] > 0)
    return table.assign(**{name: table[name].mask(lost)})


def widened(table):
    wide = table.pivot(index=["id", "W"], columns="visit", values=["L", "A", "C", "Y"])
    return wide.set_axis([f"{name}_{visit}" for name, visit in wide], axis=1).reset_index()


def stopping():
    table = long_table()
    return table[table["visit"] <= 1 + table["id"] % 4]
