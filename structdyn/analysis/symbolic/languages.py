"""How Python and MATLAB spell the parts of exported equations."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Language:
    module: str
    functions: dict[str, str]  # by SymPy's name
    folded: dict[str, str]  # those that take two arguments, where SymPy's take any number
    operators: dict[str, str]  # where they differ from Python's
    words: dict[str, str]  # the same for True, False, inf and nan
    element: str  # of an array, with `index` from 0 and `number` from 1
    choice: str  # between two values, by a condition
    statement: str
    comment: str


_PLAIN = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "sign", "floor")
_INVERSE = ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
_MODULE = '''"""Equations of motion, exported by structdyn.

For example: scipy.integrate.solve_ivp(rhs, (0, 10), start, rtol=1e-9, atol=1e-12)
"""

{comments}

{imports}


def rhs(t, state, u=()):
    """The rate of change of `state`, which is {layout}.

    `u` holds the inputs' values at the time `t`. They are zero if it is left out.
    """
    state, u = np.asarray(state, float), np.atleast_1d(np.asarray(u, float))
    if len(state) != {states} or len(u) not in (0, {inputs}):
        raise ValueError("This model takes a state of {states} values and {inputs} input(s).")
    t, u = np.float64(t), u if len(u) else np.zeros({inputs})
{body}
    return np.array(np.broadcast_arrays({rates}))
'''
_FUNCTION = """function rates = NAME(t, state, u)
% Equations of motion, exported by structdyn.
% The rate of change of state, which is a column of {layout}.
% u holds the inputs' values at the time t. They are zero if it is left out.
% For example: [t, states] = ode45(@NAME, [0 10], start, odeset('RelTol', 1e-9, 'AbsTol', 1e-12))
%
{comments}
    if nargin < 3 || isempty(u)
        u = zeros({inputs}, 1);
    end
    if numel(state) ~= {states} || numel(u) ~= {inputs}
        error('This model takes a state of {states} values and {inputs} input(s).');
    end
{body}
    rates = [{rates}].';
end

function value = choice__(condition, value, other)
    if ~condition
        value = other;
    end
end
"""

PYTHON = Language(
    _MODULE,
    {
        **{name: f"np.{name}" for name in _PLAIN},
        **{f"a{name}": f"np.arc{name}" for name in _INVERSE},
        **{"Abs": "np.abs", "ceiling": "np.ceil", "Not": "np.logical_not"},
        **{name: f"np.vectorize(math.{name})" for name in ("erf", "erfc")},
    },
    {"Max": "np.maximum", "Min": "np.minimum", "And": "np.logical_and", "Or": "np.logical_or"},
    {},
    {word: f'float("{word}")' for word in ("inf", "-inf", "nan")},
    "{array}[{index}]",
    "np.where",
    "{} = {}",
    "#",
)
_MATLAB = Language(
    _FUNCTION,
    {name: name for name in (*_PLAIN, *(f"a{name}" for name in _INVERSE), "erf", "erfc")}
    | {"Abs": "abs", "ceiling": "ceil", "Not": "not"},
    {"Max": "max", "Min": "min", "And": "and", "Or": "or"},
    {"**": "^", "!=": "~="},
    {"True": "true", "False": "false"},
    "{array}({number})",
    "choice__",
    "{} = {};",
    "%",
)


def matlab(name: str) -> Language:
    return replace(_MATLAB, module=_FUNCTION.replace("NAME", name))
