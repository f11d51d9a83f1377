"""The whole stress run: python -m tests.stress [COUNT [FIRST [linear | nonlinear]]].

Each of the two streams numbers its own problems. Unless one is named, COUNT linear problems are
followed by a tenth as many nonlinear ones. The run fails on any wrong answer.
"""

import sys
from collections import Counter, defaultdict

import numpy as np

from tests.stress import nonlinear
from tests.stress.draws import draw
from tests.stress.judge import DECLINED, RIGHT, UNCONVERGED, WRONG, judge

STREAMS = {"linear": (draw, judge), "nonlinear": (nonlinear.draw, nonlinear.judge)}


def main(count=2000, first=0, stream=None):
    count, first = int(count), int(first)
    counts = {stream: count} if stream else {"linear": count, "nonlinear": count // 10}
    failures = [run(*STREAMS[name], each, first) for name, each in counts.items() if each]
    return any(failures)


def run(draw, judge, count, first):
    found = defaultdict(list)
    for number in range(first, first + count):
        case = draw(number)
        for verdict in judge(case):
            found[verdict.method].append(verdict)
            if verdict.outcome != RIGHT:
                print(f"{number}: {case.title}\n    {verdict}", flush=True)
        if (number + 1 - first) % 250 == 0 or number == first + count - 1:
            print(f"After {number + 1 - first} problems:")
            summarise(found)
    wrong = any(v.outcome == WRONG for verdicts in found.values() for v in verdicts)
    return wrong or np.mean([v.outcome == RIGHT for v in found["admm"]]) < 0.99


def summarise(found):
    for method, verdicts in found.items():
        tally = Counter(verdict.outcome for verdict in verdicts)
        counts = ", ".join(f"{tally[o]} {o}" for o in (RIGHT, WRONG, UNCONVERGED, DECLINED))
        middle, high, most = np.percentile([v.iterations for v in verdicts], [50, 99, 100])
        print(f"{method}: {len(verdicts)} problems; {counts}.")
        print(f"    iterations: median {middle:.0f}, 99th percentile {high:.0f}, most {most:.0f}")


if __name__ == "__main__":
    sys.exit(int(main(*sys.argv[1:])))
