"""The whole path: declare a graph, generate its estimator, and check it against one built by hand.

Run it with `python examples/graph_to_estimator.py`.
"""

import networkx as nx
import numpy as np
import pandas as pd
from hand_built import stack
from scipy.special import expit

import dag2est

# 1. Declare the graph: Case 2 of Zivich and Lu. Roles may be keywords, as here, or node attributes.
graph = nx.DiGraph()
graph.add_edges_from([("Z", "A"), ("Z", "Y"), ("A", "Y"), ("X", "S")])
graph.add_edges_from([("U1", "A"), ("U1", "X"), ("U2", "X"), ("U2", "Y")])
study = dag2est.Study.from_networkx(
    graph, treatment="A", outcome="Y", latent=["U1", "U2"], selection={"S": ["Y"]}, models={"outcome": "main"}
)

# 2. Derive the formula, and read the assumptions that it rests on.
print(dag2est.identify(study), end="\n\n")

# 3. Generate the estimator. It prints as a recipe.
estimator = dag2est.compile(study)
print(estimator, end="\n\n")

# 4. Fit it. This table is made up, with a true risk difference of -0.2055; yours would come from a file.
rng = np.random.default_rng(2)
depression, exposure, smoker = rng.binomial(1, 0.5, (3, 5000))
treated = rng.binomial(1, expit(-2.3 + np.log(2) * smoker + np.log(4) * depression))
score = rng.normal(4 * depression - 4 * exposure)
followed = rng.binomial(1, expit(score / 4))
cancer = rng.binomial(1, expit(-2 - 2 * treated + np.log(2) * smoker * (1 + treated) + np.log(4) * exposure))
data = pd.DataFrame({"Z": smoker, "A": treated, "X": score, "S": followed, "Y": np.where(followed, cancer, np.nan)})
print(estimator.fit(data), end="\n\n")

# 5. Set it beside the other methods, and beside the same estimator written by hand.
comparison = dag2est.compare(study, data, hand_built={"by hand": stack})
print(comparison)
