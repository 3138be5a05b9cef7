"""The seed of each call: fixed by the run's seed and the call's number."""

from hashlib import blake2b

_MASK = 2**31 - 1


class Seeds:
    """A keyed permutation of 1 .. 2^31 - 1: seeds never repeat, and show no pattern that a weak generator passes on."""

    def __init__(self, run_seed: int) -> None:
        digest = blake2b(str(run_seed).encode(), digest_size=12).digest()
        self._keys = [int.from_bytes(digest[i : i + 4]) & _MASK for i in (0, 4, 8)]

    def __call__(self, number: int) -> int:
        # Permuting again past a 0 gives a permutation of the other values.
        return self._permute(number % _MASK + 1) or self._permute(0)

    def _permute(self, value: int) -> int:
        for key in self._keys:
            value = ((value ^ key) * 0x2C1B3C6D) & _MASK
            value ^= value >> 15
        return value
