"""Loads the study that `init` writes."""

import dag2est


def loaded(text, tmp_path):
    (tmp_path / "study.yaml").write_text(text, encoding="utf-8")
    return dag2est.load(tmp_path / "study.yaml")
