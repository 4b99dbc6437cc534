"""Runs every benchmark, or those named, and prints each as a Markdown table."""

import argparse
import warnings

import dag2est
from benchmarks import (
    advice,
    assumptions,
    by_hand,
    defaults,
    follow_up,
    growth,
    identification,
    limits,
    mechanisms,
    methods,
    processes,
    questions,
    strain,
)

SECTIONS = {
    "cluster": processes.cluster,
    "by-hand": by_hand.run,
    "rows": growth.rows,
    "visits": growth.depth,
    "regimes": growth.regimes,
    "tenfold": growth.tenfold,
    "strain": strain.run,
    "threads": growth.threads,
    "cores": processes.cores,
    "identification": identification.run,
    "verdicts": identification.verdicts,
    "limits": limits.run,
    "advice": advice.advice,
    "defaults": defaults.run,
    "follow-up": follow_up.scale,
    "follow-up-accuracy": follow_up.accuracy,
    "questions": questions.accuracy,
    "check": assumptions.check,
    "bounds": assumptions.coverage,
    "assumptions-scale": assumptions.scale,
    "mechanisms": mechanisms.coverage,
    "mechanisms-scale": mechanisms.scale,
    "methods": methods.run,
    "start-up": processes.start_up,
}


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    chosen = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(chosen) - set(SECTIONS):
        parser.error(f"no section is called {min(unknown)}; choose from {', '.join(SECTIONS)}")
    warnings.simplefilter("ignore", dag2est.StudyWarning)
    for name in chosen:
        print(f"\n## {name}\n")
        for number, row in enumerate(SECTIONS[name]()):
            print("| " + " | ".join(row) + " |", flush=True)
            if not number:
                print("| --- " * len(row) + "|")


if __name__ == "__main__":
    main()
