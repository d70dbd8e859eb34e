"""How often BICH's similarity test warns, on books that are homogeneous and on books that are not.

python -m benchmarks.bich_similarity [--books 100]
"""

import argparse
from dataclasses import replace

import numpy as np

from granular.bich.bootstrap import Bootstrap
from granular.bich.options import BichOptions
from granular.bich.similarity import LEVEL
from granular.claims.lines import build_histories
from granular.core.book import Book
from granular.simulation import BOOKS, SEGMENTS, realistic_book


def injury(**changes):
    return realistic_book([replace(SEGMENTS[2], **changes)], claims=8_000)


CASES = {
    "Example 3, 12,000 claims": replace(BOOKS["example3"], claims=12_000),
    "Motor injury, 8,000 claims": injury(),
    "the same, settled 5% faster each year": injury(speed_up=0.05),
    "the same, with 5% inflation": injury(inflation=0.05),
}


def similarity(recipe, seed):
    [daily] = build_histories(recipe.lines(seed=seed), recipe.as_of).histories.values()
    book = Book.from_histories(daily, recipe.grain, first_origin=recipe.first_origin)
    options = BichOptions(recipe.history_until or "auto")
    return Bootstrap.prepare(book, [], options, seed, "all").similarity


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--books", type=int, default=100)
    books = parser.parse_args().books
    heads = ("warned", "ρ", "cost", "settlement", "reporting")
    print(f"{'share of books rejected':40}", *(f"{head:>10}" for head in heads))
    for name, recipe in CASES.items():
        tests = [similarity(recipe, seed) for seed in range(books)]
        p_values = np.array([[test.p_value, *test.p_values.values()] for test in tests])
        shares = np.mean(p_values <= LEVEL, axis=0)
        print(f"{name:40}", *(f"{share:10.0%}" for share in shares), flush=True)


if __name__ == "__main__":
    main()
