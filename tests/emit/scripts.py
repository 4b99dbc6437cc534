"""Runs emitted scripts."""


def loaded(source):
    script = {"__name__": "emitted"}
    exec(source, script)
    return script


def estimates(source, data):
    script = loaded(source)
    return script["estimate"](*script["stack"](data))
