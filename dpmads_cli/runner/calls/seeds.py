"""The seed of each call: fixed by the run's seed and the call's number."""

from hashlib import blake2b

LARGEST_SEED = 2**31 - 1


class Seeds:
    """A keyed permutation of 1 .. `most`: seeds show no pattern that a weak generator passes on.

    They repeat only when the range is used up, and then in a new order.
    """

    def __init__(self, run_seed: int, most: int | None = None) -> None:
        self._run_seed, self._most = run_seed, min(most or LARGEST_SEED, LARGEST_SEED)
        bits = self._most.bit_length()
        self._mask, self._shift = 2**bits - 1, max(bits // 2, 1)
        self._first_keys = self._keys(str(run_seed))

    def __call__(self, number: int) -> int:
        lap, place = divmod(number, self._most)
        keys = self._keys(f"{self._run_seed}/{lap}") if lap else self._first_keys
        seed = self._permute(place + 1, keys)
        while not 0 < seed <= self._most:  # permuting again gives a permutation of the values in the range
            seed = self._permute(seed, keys)
        return seed

    def _keys(self, text: str) -> list[int]:
        digest = blake2b(text.encode(), digest_size=12).digest()
        return [int.from_bytes(digest[i : i + 4]) & self._mask for i in (0, 4, 8)]

    def _permute(self, value: int, keys: list[int]) -> int:
        for key in keys:
            value = ((value ^ key) * 0x2C1B3C6D) & self._mask
            value ^= value >> self._shift
        return value
