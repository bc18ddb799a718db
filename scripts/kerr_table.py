"""Print the table in bbhtool/simulations/kerr.py. Needs `pip install qnm` (Stein, JOSS 4, 1683)."""

import numpy as np
from qnm.spinsequence import KerrSpinSeq

MODES = [(2, 2, 0), (2, 2, 1), (2, 2, 2), (2, 1, 0), (3, 3, 0), (3, 2, 0), (4, 4, 0), (5, 5, 0)]
LOWEST, HIGHEST, DEGREE = -0.9, 0.99, 7


def leaver(degree: int, order: int, overtone: int, spins: np.ndarray) -> np.ndarray:
    """Leaver's frequencies. A negative spin is the mode that runs against the rotation."""
    branches = {}
    for sign in (1, -1):
        branches[sign] = KerrSpinSeq(s=-2, l=degree, m=sign * order, n=overtone, a_max=HIGHEST)
        branches[sign].do_find_sequence()
    return np.conj([branches[1 if spin >= 0 else -1](abs(spin))[0] for spin in spins])


def main() -> None:
    nodes = np.linspace(np.sqrt(1 - HIGHEST), np.sqrt(1 - LOWEST), 40)
    for mode in MODES:
        exact = leaver(*mode, np.clip(1 - nodes**2, LOWEST, HIGHEST))
        coefficients = np.round(np.polyfit(nodes, exact, DEGREE), 6)
        error = np.abs(np.polyval(coefficients, nodes) - exact).max()
        print(f"    {mode}: (  # within {error:.0e}")
        for part in (coefficients.real, coefficients.imag):
            print(f"        {tuple(part.tolist())},")
        print("    ),")


if __name__ == "__main__":
    main()
