"""Reads a program as compiled for a GPU: what it launches, moves and loops over."""

import math
import re
from typing import NamedTuple

# These only name or arrange buffers.
_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all"}
_ARRAY = re.compile(r"\b(pred|[a-z]+\d+)\[([\d,]*)\]")
_LINE = re.compile(r"\s+(?:ROOT )?%(\S+) = (.+?) ([a-z][\w-]*)\((.*?)\)(,.*)?$")
_CALLED = re.compile(
    r"\b(?:calls|to_apply|body|condition|true_computation|false_computation)=%([\w.-]+)"
    r"|branch_computations=\{(.*?)\}"
)


class Array(NamedTuple):
    kind: str
    size: int

    @property
    def bytes(self):
        return self.size * (1 if self.kind == "pred" else int(re.sub(r"\D", "", self.kind)) / 8)


class Step(NamedTuple):
    opcode: str
    makes: list[Array]
    takes: list[Array]
    calls: list[str]
    rest: str


class Program:
    def __init__(self, text):
        self.bodies, self.entry = {}, None
        for line in text.splitlines():
            if head := re.match(r"(ENTRY )?%(\S+) \(.*\{$", line):
                steps, made = self.bodies.setdefault(head[2], []), {}
                self.entry = head[2] if head[1] else self.entry
            elif found := _LINE.match(line):
                name, shape, opcode, operands, rest = found.groups("")
                made[name] = [
                    Array(kind, math.prod(int(n) for n in sizes.split(",") if n))
                    for kind, sizes in _ARRAY.findall(shape)
                ]
                takes = [a for n in re.findall(r"%([\w.-]+)", operands) for a in made.get(n, [])]
                calls = re.findall(r"[\w.-]+", " ".join(map(" ".join, _CALLED.findall(rest))))
                steps.append(Step(opcode, made[name], takes, calls, rest))

    def steps(self, body, into_fusions=False):
        """Each step of a body and of those that it calls, once."""
        for step in self.bodies[body]:
            yield step
            if into_fusions or step.opcode in ("while", "conditional", "call"):
                for called in step.calls:
                    yield from self.steps(called, into_fusions)

    def loops(self):
        return [step for step in self.steps(self.entry) if step.opcode == "while"]

    def launches(self):
        """The kernels and copies inside loops, with one turn of each loop and every branch."""
        control = _FREE | {"while", "conditional", "call"}
        outermost = [step for step in self.bodies[self.entry] if step.opcode == "while"]
        inside = (step for loop in outermost for body in loop.calls for step in self.steps(body))
        return [step for step in inside if step.opcode not in control]

    def bytes_moved(self):
        """At most: a launch is taken to read and write the whole of each array that it touches."""
        return sum(array.bytes for step in self.launches() for array in step.makes + step.takes)

    def serial_loops(self, agents):
        """The loops with nearly a turn for each agent, or that write a few entries a turn."""

        def visits(step):
            if step.opcode not in ("dynamic-update-slice", "scatter"):
                return False
            written = step.takes[1 if step.opcode == "dynamic-update-slice" else -1]
            return step.takes[0].size >= agents and written.size <= 16

        def own_steps(body):
            for step in self.bodies[body]:
                yield step
                if step.opcode != "while":
                    for called in step.calls:
                        yield from own_steps(called)

        def is_long(loop):
            turns = re.search(r'known_trip_count":\{"n":"(\d+)', loop.rest)
            return bool(turns) and int(turns[1]) >= agents / 16

        return [
            loop
            for loop in self.loops()
            if is_long(loop) or any(visits(s) for body in loop.calls for s in own_steps(body))
        ]

    def float64_by_agent(self, agents):
        made = (array for step in self.steps(self.entry, True) for array in step.makes)
        return [array for array in made if array.kind == "f64" and array.size >= agents]
