"""Every number that the Gauss-Newton recipe decides by, with its reason.

Times are in time scales of the motion, which is about one radian of it. A loss is a mean square of residuals, each
over its channel's spread. Evidence is a chi-square: the square of a number of standard errors.
"""

# The rule. A part stays if its evidence is above ADMISSION + PER_UNKNOWN × its effective number of unknowns.
ADMISSION = 7.0  # one constant then needs three standard errors, which chance gives once in 370 times
PER_UNKNOWN = 2.0  # Akaike's penalty: what one more unknown costs a forecast
FREE_LOOKS = 3  # parts on offer; with more, the penalty grows so that chance keeps one of them no more often
OWN_ZERO = 3.0  # times the penalty, since real recordings always differ a little, and a free zero blurs a forecast
UNDECIDED = 4.0  # forms whose scores are this near are both kept, as members of the ensemble
FAINTEST_SPRING = 0.05  # of the typical force: with less, a driven body counts as free
ONE_WAY = 0.8  # of all its travel: a driven body that ends so far from its start counts as free too
ROUNDS_OF_CHOICE = 4  # of choosing and fitting again; the choice has nearly always settled after two
LINEAR_FOLLOWS = 0.1  # of the readings' spread: a linear model that leaves a larger pattern tells nothing of them

# The horizon schedule.
GUESS_HORIZON = 0.4  # so short that the fit is nearly linear, and friction cannot swallow a fast mode
FIRST_HORIZON = 1.5  # from given starts
FIRST_HORIZON_WITH_FITTED_STARTS = 3.0  # a window must show more than its own start explains
FIRST_HORIZON_WITH_HIDDEN_STARTS = 8.0  # and a hidden body shows only in the course of a swing
GROWTH = 3.0  # an error of phase that one horizon can hardly see is still small at the next
LONGEST_WINDOW = 4096  # rows; longer ones tell no more, and could not be shared between cores
LOST_TRACK = 0.03  # a loss that says the horizon is too long to follow,
LOST_JUMP = 5.0  # if it is also this many times that of the horizon before
OFF_TRACK = 0.3  # an error that says the same of one window
LOST_START = 10.0  # times the typical window's loss: the guess of that one's start was probably wrong
CHAOTIC = 30.0  # windows that magnify a start's error this much, and faster than in proportion, are long enough

# How much data a step sees before the last horizon.
FEWEST_WINDOWS = 8
FEWEST_RESIDUALS = 1500  # lab files are used whole, and larger ones cost no more than they do
SHORT_TABLE = 100  # readings
PLENTY = 40_000  # residuals; the held-out part would then add too little to be worth another fit

# When a fit has settled.
FIRST_DAMPING = 1e-3
SETTLED = 0.1  # evidence that is left to gain: the constants are then within a third of a standard error
SETTLED_SHARE = 1e-3  # but no more than this share of the loss, however few independent values it holds
ROUGHLY = 30.0  # times these, on the way up
CRAWL = 6  # steps that together gain as little as two settled ones: a corner in the loss keeps the damping up
MOST_STEPS = 40  # of one fit
NETWORK_SETTLED = 0.1  # a network always finds a little more; on the way up, this share a step is not worth it
NETWORK_CREEPS = 7.0  # at the end, steps that gain less evidence than this only trade one good fit for another
WINDS_ON = 2.5e-7  # of the loss, for each residual that a step costs: a curve that gains less is not worth the wait
NETWORK_STEPS = 10  # at one horizon on the way up, and for its trial
FORECAST_HORIZON = 20.0  # that `recipe.tolerance` is meant for

# The integrator's error. `regimes` has what share of the loss it may be.
ROUGHEST_STEP = 3e-4  # the estimated error of any one step; a coarser one would also falsify the derivatives
MESH_MATTERS = 0.02  # a finer mesh that changes the loss by more calls for another fit

# Trials that cost a fit of their own.
NETWORK_PROMISE = 0.4  # the share of the loss that the probe basis must explain before a network is built
CURVE_TRIALS = 2  # fits of a new curve, from the directions that promise most
FIRST_RESTRAINT = 100.0  # times its prior's precision: about the rows over which a misfit stays alike
CLEAR_GAIN = 0.4  # of the pattern that such forecasts still leave: what a curve must gain in them
FOLDS = 6  # stretches of the training data, each of which is forecast from the others
MOST_SPRING_SHAPES = 2  # between bodies in a plane or in space; more are a series for some other law,
SERIES_SUFFICES = 0.1  # unless they fit to this share of a network's tolerance, about where a network would end
ONLY_NOISE = 0.1  # with less structure than this in its residuals, another network could not do much better
NETWORK_URGENT = 1e-3  # a loss, noise apart, with which longer horizons would be lost without the network
MOSTLY_STRUCTURE = 0.5  # of the residuals' power: the model then lacks something, or a recording strays
ROWS_FOR_COLOUR, COLOUR = 120, 0.35  # of a window; and the most of its structure that lasts, if that is only a colour
LONG_DELAY_LOSS = 1e-4  # a delay that gradients cannot reach leaves a larger loss than this, noise apart
DELAYS = (0.8, 1.6, 2.4, 3.2)  # each within a gradient's reach of the next
FIRST_CUT = 0.25  # of the largest input, that a trial of saturation begins by cutting off
FIRST_GRIP = 0.15  # of the typical force, that a trial of dry friction begins with
STILL, RESTS = 0.1, 0.25  # a motion rests if it has under this share of its typical speed for that share of the time
HOLD_MATTERS = 0.02  # time scales between an input's samples; with less, holding it is just a delay
HOPELESS = 2.0  # times the loss, with the delay already matched: no fit would win that back
BEHIND, SPURTS = 1.3, 3  # a trial ends if so many more pairs of steps would leave it at so many times its rival's loss
FREQUENCIES = 2  # peaks of the residuals' spectrum that are tried as a periodic force
STANDS_OUT = 4.0  # times the structure that is left: what such a force must explain to be more than its worst peak
LINE = 8.0  # times the median of a spectrum around it; noise reaches that in one place of 250
FEWEST_CYCLES = 3.0  # of such a force in a recording; a slower one is a drift
MOST_OWN = 500  # amplitudes that it may bring for all recordings; a trial's cost grows with the cube of their number

# A random force.
PATTERN_FOR_FORCE = 0.25  # of the residuals' power, from which it gets a trial
FEWEST_FOR_FORCE = 400  # readings; fewer cannot show that its innovations are white
SMALL_FOR_FORCE = 2  # states, and twice as many under a law, for which that trial costs about a second
FORCE_FORECASTS = 2.0  # times the squared errors under the other constants, which were fitted to those very stretches
LEVEL_RANGE = 14.0  # of the logarithm of a force over the noise

# Cures.
WILD = 6.0  # standard deviations, from the fit and from the neighbours alike; noise gives that once in 1e9 samples
UNEVEN = 1.5  # times another recording's noise; a smaller difference is not worth a weight
MOST_JUMPS = 3  # in one search; more are a random force
STRAY = 10.0  # times the others' unexplained motion, once the others have been fitted alone
SAMPLES_TO_JUDGE_NOISE = 4  # of a channel in each window; fewer are fitted by the window's start, however noisy
EMPHASIS_RANGE = 30.0  # no channel counts for more than this many times the typical one, or less

# Polishing a network on data without noise.
OVERFITS = 3.0  # validation over training loss, at which it gets twice the data
UNLEARNED = 30.0  # the same for all the training windows over the fitted ones: a kind of motion was left out
ROUNDS_OF_HARD_CASES = 3
HARD_CASE_POOL = 4  # times the data that a step can afford, since a rollout costs far less than a step
SLOW = 0.15  # the share of the loss that a step must gain, or else it gets twice the data too

# Error bars.
OPEN = 30.0  # a standard error, in natural units, beyond which a direction counts as left open by the data
TWIN = 12.0  # evidence by which another minimum may be worse: where there are two, one of them is the truth
OVER_SIGMA = 3.0  # standard deviations of the sum of squares, beyond which `data.sigma` is too small
RIVAL_STEPS = 4  # the linearised fit has put a rival form near its minimum, or else it is no rival
LEFT_OUT_ODDS = 0.15  # that a term is there, before the data are seen
LEFT_OUT_SIZE = 0.1  # and its share of the force if it is
LARGEST_DRAW = 0.02  # a seed that is drawn from the errors stays where they are linear
