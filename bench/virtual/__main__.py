"""Runs many made-up plants, and names each one in which a promise is broken."""

import argparse
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from bench.virtual.history import live_through


def main() -> int:
    parser = argparse.ArgumentParser("python -m bench.virtual", description=__doc__)
    parser.add_argument("--plants", type=int, default=1000)
    parser.add_argument("--exchanges", type=int, default=2000, help="for each plant")
    parser.add_argument("--first", type=int, default=0, help="the first plant's seed")
    parser.add_argument("--seed", type=int, help="run this plant alone, and print its file and transcript")
    parser.add_argument("--lines", type=int, default=200, help="of the transcript, up to 4000")
    options = parser.parse_args()
    if options.seed is not None:
        outcome = live_through(options.seed, options.exchanges, max(121, options.lines))
        print(outcome.transcript, outcome.broken or "No promise was broken.", sep="\n")
        return int(bool(outcome.broken))
    seeds, started = range(options.first, options.first + options.plants), time.monotonic()
    totals, broken = Counter[str](), []
    with ProcessPoolExecutor() as pool:
        for seed, outcome in zip(
            seeds, pool.map(partial(live_through, exchanges=options.exchanges), seeds), strict=True
        ):
            totals.update(outcome.counts, exchanges=outcome.exchanges)
            totals["seconds of plant life"] += outcome.seconds
            if outcome.broken:
                broken.append(seed)
                print(f"seed {seed}: {outcome.broken}", flush=True)
    for name, total in totals.items():
        print(f"{total:12,.0f} {name}")
    took = time.monotonic() - started
    print(f"{len(seeds):12,} plants in {took:.0f} s, of which {len(broken)} broke a promise")
    if broken:
        print(f"To see one again: python -m bench.virtual --seed {broken[0]} --exchanges {options.exchanges}")
    return int(bool(broken))


if __name__ == "__main__":
    sys.exit(main())
