"""A made-up click log whose features never stop coming, as VW text.

python benches/clicks.py ROWS [SEED] > FILE
"""

import sys
from collections.abc import Iterator

import numpy as np

FIELDS = 26


def lines(rows: int, seed: int = 0) -> Iterator[str]:
    """Each field has ids of Zipf's law, from ten up to a hundred million, and each id has a small effect."""
    random = np.random.default_rng(seed)
    sizes = np.geomspace(10, 1e8, FIELDS).astype(np.int64)
    ids = np.stack([random.zipf(1.15, rows) % size for size in sizes], axis=1)
    effects = random.normal(0, 0.35, 1 << 20)
    score = effects[(ids * 2654435761 + 97531 * np.arange(FIELDS)) % len(effects)].sum(1)
    clicked = random.random(rows) < 1 / (1 + np.exp(1.2 + score.mean() - score))
    for label, features in zip(clicked, (ids * FIELDS + np.arange(FIELDS) + 1).tolist(), strict=True):
        yield f"{1 if label else -1} | {' '.join(map(str, features))}\n"


if __name__ == "__main__":
    sys.stdout.writelines(lines(*map(int, sys.argv[1:3])))
