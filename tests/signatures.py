"""The signatures of the public names. As a script, it prints them for a release's `api.json`."""

import inspect
import json
import re

import dolfinx_hmm as hmm


def public_signatures():
    found = {}
    for name in hmm.__all__:
        thing = getattr(hmm, name)
        if inspect.isclass(thing):
            for member, value in inspect.getmembers(thing, inspect.isroutine):
                ours = (getattr(value, "__module__", None) or "").startswith("dolfinx_hmm")
                if ours and (member in ("__init__", "__call__") or not member.startswith("_")):
                    found[f"{name}.{member}"] = inspect.signature(value)
            if issubclass(thing, tuple):
                found[name] = inspect.signature(thing)
        elif callable(thing):
            found[name] = inspect.signature(thing)
    return found


def describe(signature):
    """Each argument's name, kind and default."""

    def default(parameter):
        if parameter.default is parameter.empty:
            return "required"
        return re.sub(r" at 0x\w+|dolfinx_hmm[\w.]*\.", "", repr(parameter.default))

    return [[p.name, p.kind.name, default(p)] for p in signature.parameters.values()]


if __name__ == "__main__":
    lines = [f"{json.dumps(k)}: {json.dumps(describe(s))}" for k, s in public_signatures().items()]
    print("{\n" + ",\n".join(lines) + "\n}")
