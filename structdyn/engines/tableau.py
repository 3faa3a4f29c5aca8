"""The coefficients of Tsitouras's Runge-Kutta pair of orders 5 and 4 (2011), as diffrax's `Tsit5` has them.

Training steps with them directly, because its Jacobian needs each stage, and diffrax is slow to import.
The seventh stage is at the step's end, and only serves the estimate of the error.
"""

from typing import Any

import numpy as np

_ROWS = [
    [],
    [0.161],
    [-0.008480655492356989, 0.335480655492357],
    [2.8971530571054935, -6.359448489975075, 4.3622954328695815],
    [5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525],
    [5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401, -0.028269050394068383],
    [0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081, 2.324710524099774],
]
STAGES = 6
A = np.array([row + [0.0] * (len(_ROWS) - len(row)) for row in _ROWS])
B = A[-1, :STAGES]
C = np.array([0.0, 0.161, 0.327, 0.9, 0.9800255409045097, 1.0, 1.0])
ERROR = np.array(
    [
        *(0.0017800110522257773, 0.0008164344596567463, -0.007880878010261994, 0.1447110071732629),
        *(-0.5823571654525552, 0.45808210592918686, -0.015151515151515152),
    ]
)


def cubic_at(polynomial: Any, fraction: Any) -> Any:
    """The inputs part of the way through an interval, from their cubic's coefficients [4, inputs]."""
    return polynomial[0] + fraction * (polynomial[1] + fraction * (polynomial[2] + fraction * polynomial[3]))
