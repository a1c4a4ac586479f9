"""Schemathesis's hook. Random text is hardly ever a stream or a period, so it is often made one."""

import random

import schemathesis

_rng = random.Random(0)


@schemathesis.hook
def before_call(context, case, kwargs):
    body = case.body if isinstance(case.body, list) else [case.body]
    if _rng.random() < 0.7:
        for fields in (each for each in (case.query, *body) if isinstance(each, dict)):
            real = {"stream": _rng.choice(["one", "several"]), "period": _rng.choice([2, 3])}
            real |= {"span": _rng.choice(["2..3", "1..3"]), "combiner": "auto"}
            fields.update({name: real[name] for name in real if name in fields})
