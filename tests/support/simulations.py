"""Short ways to run a simulation."""

import warnings

import dag2est


def quiet_simulation(study, **options):
    """For tests that read `warnings` from the result, or whose studies hold estimators that are biased on purpose."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dag2est.StudyWarning)
        return dag2est.simulate(study, **{"progress": False, "jobs": 1, **options})
