"""Fuzz the parser of expressions: random and damaged texts must give a model or a refusal, and give it soon.

The process may take 2 GB of address space, and each input five seconds of processor time.
usage: python -m scripts.checks.expressions [--seconds 180] [--seed 1]
"""

import argparse
import random
import resource
import signal
import time
from collections import Counter
from typing import NoReturn

from ftkw.errors import InputError
from ftkw.input.job import Job
from ftkw.input.source import input_text

ATOMS = ["J", "K", "j", "i", "J'", "pi", "0", "2", "0.5", "1e308", "1e-308", "9" * 400, "Sz[0]", "S[0].S[1]", "S+[0@1]"]
DEBRIS = [
    *"()[]+-*/^.,'\"\\@ \n\t\0_eE",
    "**",
    "sqrt",
    "sin(",
    "²",
    "\u2212",
    "\u0663",
    "π",
    "inf",
    "nan",
    "__import__",
    "é",
]
ADDRESS_SPACE, SECONDS_EACH = 2 << 30, 5


def expression(chance: random.Random, depth: int, with_spins: bool) -> str:
    if depth == 0 or chance.random() < 0.3:
        return chance.choice(ATOMS if with_spins else ATOMS[:-3])
    first, second = (expression(chance, depth - 1, with_spins) for _ in range(2))
    if chance.random() < 0.3:
        return f"{chance.choice(['', '', '-', 'sqrt', 'sin', 'cos'])}({first})"
    return first + chance.choice(["+", " - ", " * ", "*", "/", "^", " "]) + second


def damaged(chance: random.Random, text: str) -> str:
    """Insert debris, cut a piece out, or repeat one up to thousands of times."""
    for _ in range(chance.choice([0, 0, 1, 3])):
        start = chance.randrange(len(text) + 1)
        end = min(len(text), start + chance.randrange(6))
        middle = chance.choice([chance.choice(DEBRIS), "", text[start:end] * chance.choice([2, 30, 3000])])
        text = text[:start] + middle + text[end:]
    return text


def hang(*_: object) -> NoReturn:
    raise TimeoutError


def fuzz(seconds: float, seed: int) -> None:
    chance, outcomes, slowest, start = random.Random(seed), Counter[str](), 0.0, time.process_time()
    while time.process_time() < start + seconds:
        place = chance.choice(["parameter", "coupling", "term", "size"])
        text = damaged(chance, expression(chance, 4, place == "term"))
        source = {
            "parameters": {"J": 1.5, "J'": "-J / 3", "K": text if place == "parameter" else 2},
            "lattice": {"kind": "chain", "sites": text if place == "size" else 3},
            "model": {"J": text if place == "coupling" else "K", "terms": [text] if place == "term" else []},
        }
        begun = time.process_time()
        signal.setitimer(signal.ITIMER_VIRTUAL, SECONDS_EACH)
        try:
            Job.parse(input_text(source))
            outcomes["accepted"] += 1
        except InputError:
            outcomes["refused"] += 1
        except BaseException:
            print(f"failed as a {place}: {text[:2000]!r}")
            raise
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        slowest = max(slowest, time.process_time() - begun)
    print(f"{dict(outcomes)}; the slowest took {slowest:.2f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=float, default=180, help="of processor time")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_AS, (ADDRESS_SPACE, ADDRESS_SPACE))
    signal.signal(signal.SIGVTALRM, hang)
    fuzz(options.seconds, options.seed)
