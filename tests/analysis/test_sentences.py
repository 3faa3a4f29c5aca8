"""Every sentence of a report, a verdict or a doubt has a run in which it must appear, and one in which it must not."""

import ast
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from rigs import noisy
from scenes import LINEAR, SCENES, ran

import structdyn

pytestmark = pytest.mark.filterwarnings("ignore::structdyn.StructdynWarning", "ignore::structdyn.errors.StructdynNote")

SENTENCES = """
The law is enough: it leaves only noise          | true_law | cooling_cup bouncing_ball lacking_law completed_law
these data do not show that the law is enough    | cooling_cup law_of_an_older_run | true_law lacking_law
and the data ask for no further term             | true_law | cooling_by_its_rate
Small changes that do not swing                  | cooling_by_its_rate | true_law
The law is not enough. The term                  | lacking_law | true_law
would help most: it would remove                 | lacking_law | true_law
so the fit added:                                | completed_law | lacking_law
It leaves a pattern in the residuals             | bouncing_ball | true_law cooling_cup
your law,                                        | true_law | plain
structure=hamiltonian                            | forbidden_friction | true_law
Terms kept:                                      | plain | true_law
was fitted to each recording apart               | hums_out_of_step | shared_hum
periodic*cos(periodic_frequency*t                | hums_out_of_step shared_hum | plain

A forecast can be trusted for                    | plain | bouncing_ball
No forecast can be trusted                       | bouncing_ball | plain
Chaos sets that limit                            | chaotic_beam | growing_swing cooling_cup plain
The fit's errors set that limit                  | growing_swing | chaotic_beam plain far_wider_intervals
Its misses on unseen data set that limit         | far_wider_intervals | growing_swing
Forecasts of unseen data bear out no more        | cooling_cup | plain
No unseen data have checked that                 | a_glimpse | plain
Unseen data have checked only the first          | plain | cooling_cup
provided that the model is right                 | cut_short | plain

Training was cut short by train.epochs           | cut_short | plain out_of_time
ran out, so this is only the best model so far   | out_of_time | plain cut_short
The model does not describe recording            | stiffer_held_out | many
come to rest where the model is unstable         | cooling_cup | growing_swing true_law
Another solution fits about as well              | two_rates_in_a_row | cooling_by_its_rate
The periodic force dies away                     | weak_hidden_mode | shared_hum hums_out_of_step
The recordings are too short                     | a_glimpse | plain
The motion gains energy                          | forbidden_growth | plain forbidden_friction
The data clearly show                            | forbidden_friction | plain
far more than the noise                          | bouncing_ball | plain
Training lost track over windows                 | bouncing_ball | plain chaotic_beam
The held-out data are too short to forecast      | a_glimpse | plain
is too short to forecast, and is in no score     | one_scrap | plain
The forecast of the held-out data is poor        | stiffer_held_out | many chaotic_beam
The model forecasts the held-out data worse than | faint_forbidden_friction troubled_measured_format_1 | plain
Try another structure, or a hidden body          | faint_forbidden_friction | plain
It counts as diverged                            | failures | no_failure
scored rollouts diverged                         | failures | no_failure

The data cannot tell a drift of k                | warming_or_hardening | warming_spring
A second recording that starts with              | warming_or_hardening | plain
The data cannot tell                             | warming_or_hardening | plain
The data are fitted about as well                | warming_or_hardening | warming_spring
Other solutions and forms that fit               | two_rates_in_a_row | true_law
Report that as a limit                           | on_a_bound | six_rows
The likelihood is far from a parabola            | barely_bent | six_rows
Profiles that are not parabolas                  | barely_bent | true_law
The data disagree with the prior                 | against_a_prior | on_a_bound
times as large as data.sigma says                | understated_noise | on_a_bound
So few readings hardly tell their own noise      | six_rows | on_a_bound
The intervals allow for                          | six_rows | plain
more constants of single recordings              | many_decays | three_dampers
Correlations of the errors                       | true_law | simulated
These are the strongest                          | many_decays | true_law
Ljung and Box's test                             | plain | simulated
The residuals hold a pattern                     | knock_left_in warming_left_in | knocked smoothed_readings plain
as after a knock or a lost sample                | knock_left_in | warming_left_in
It has the motion's own frequency                | warming_left_in | hum_left_in
It lies off the motion's frequency               | hum_left_in | warming_left_in
a disturbance or a missing part is the likely    | lag_left_in | hum_left_in

where it jumps as after a knock                  | knocked | lost_frame plain
Fitted a random force that nobody logged         | shaken | plain knocked
What the equations and a filter expect           | shaken | plain
The random force sets that limit                 | shaken | plain
Found a slip in time                             | lost_frame | knocked
Fitted a drift of                                | warming_spring | plain
Weighed each recording by its own noise          | one_loud_trial | three_dampers
so it was fitted for each                        | three_dampers | one_loud_trial many_decays
(data.glitches=false keeps them)                 | mishaps | plain
rows that are not free motion                    | mishaps | plain
Fitted a drift of the zero                       | creeping_zero | plain mishaps
Fitted each recording's own zero                 | mishaps | plain
samples at the limits of                         | clipped | plain
Fitted a delay                                   | late_input | stepped_input
to be held between samples                       | stepped_input | late_input
Left out recording                               | stiffer_held_out | many
The recordings as they were read                 | mishaps | plain
that were touched are shown                      | mishaps | clipped

There are no held-out scores                     | a_glimpse | plain
Their 95% interval holds                         | plain | a_glimpse
By such misses, later intervals allow            | stiffer_held_out | many
That score includes what disagrees               | stiffer_held_out | many
with it, and                                     | stiffer_held_out | stiffer_held_out_alone
Nothing else was held out                        | stiffer_held_out_alone | stiffer_held_out
NRMSE is the root-mean-square error              | plain | simulated
a fit that had not seen the held-out part        | plain | simulated
The saved model was then refitted                | plain | simulated
Each forecast is made from the data              | plain | a_glimpse
Shown: the first                                 | plain | true_law
measured channels are shown                      | large_model | plain
Residuals: forecast less data                    | plain | simulated
What was not measured                            | velocity_alone | plain
hidden channels are shown                        | large_model | velocity_alone

Noise leaves an even scatter                     | plain | simulated
stretches.                                       | chaotic_beam | plain
These are the rows that were fitted              | dense | plain
is one of many motions that fit, with no interval | velocity_alone | plain
in radians per unit of                           | plain | with_units
The unit `mass` is                               | with_units | plain
Exported by structdyn from the run               | latex | plain
The frequency response, where the inputs         | heater_alone | plain
Errors are one standard error                    | plain | errors_from_seeds
the errors are only the spread of its seeds      | errors_from_seeds | plain
This run has no error estimates.                 | partly_learned | plain
The whole force is learned                       | large_model | plain
The readings show no inertia                     | cup_alone | heater_alone
Other mixtures of the hidden states              | heater_alone | saturating_valve cooling_by_its_rate
A remainder is                                   | partly_learned saturating_valve | plain heater_alone
The remainder at states along                    | partly_learned saturating_valve | plain
There are no modes, since the model has          | falling | plain
There are no modes.                              | cooling_cup | plain
Dry friction is left out                         | large_model | plain
with no restoring force                          | large_model | plain
The equilibrium is unstable                      | growing_swing | plain
creeps back without swinging                     | large_model | plain
These are the slowest                            | large_model | plain
Small motions about the equilibrium              | plain | falling
Forces are divided by the first mass             | plain | simulated true_law
many values of an undetermined constant          | velocity_alone | plain
too large to work out the errors                 | large_model | plain

Hidden channels:                                 | velocity_alone | plain
That is no doubt about forecasts                 | velocity_alone | simulated
A channel that is not pinned down is one of many | velocity_alone | plain
The best seed's learned energy                   | plain | simulated
It is conserved by construction                  | forbidden_friction | plain
What is stored is what was supplied              | plain | forbidden_friction
The best seed's energy at rest                   | large_model | plain
coordinates are shown                            | large_model | partly_learned
Masses, over the seeds                           | format_1 | plain
They are relative                                | troubled_format_1 | format_1
They are absolute                                | format_1 | troubled_format_1
Small oscillations of the best seed              | format_1 | troubled_format_1
Nothing oscillates about                         | troubled_format_1 | format_1
This equilibrium is unstable                     | troubled_format_1 | format_1

This run has no test errors                      | without_test_errors | simulated
from unseen starts                               | simulated | plain
Each start was estimated                         | diverged_test | simulated
Over all seeds and test starts                   | simulated | plain
The first test start, and the median             | simulated | plain
Where a seed has diverged                        | diverged_test | simulated
channels are shown                               | diverged_test | simulated
Drift is the change since the start              | simulated | plain
Drift over time                                  | simulated | plain
kept only the polynomial start, without          | simulated | plain
Mean squares of standardised residuals           | plain | good_forecast
The horizon is the length of the windows         | plain | good_forecast
A fit without a network is the same from any     | plain | format_1

diverged.                                        | troubled_format_1 | plain
failed in training.                              | troubled_format_1 | format_1
Their rollouts count as diverged                 | troubled_format_1 | troubled_measured_format_1
Each counts as an infinite error                 | troubled_format_1 | troubled_measured_format_1
The scores are those of the others               | troubled_measured_format_1 | troubled_format_1
A forecast needs most of its seeds               | troubled_measured_format_1 | troubled_format_1
The held-out forecasts leave the region          | troubled_measured_format_1 | format_1

The misfit is the root-mean-square residual      | none_found | plain
These are fits of linear models                  | three_lags | spring_found
Found 2 hidden states                            | three_lags | spring_found
No hidden body was tried                         | none_tried | none_found no_larger_order
No larger linear model was tried                 | no_larger_order | none_tried none_found
Found nothing hidden                             | none_found | spring_found none_tried
Found 1 hidden                                   | spring_found | none_found
The evidence is unclear                          | none_found | planet_found
The largest number tried still leaves            | spring_found | none_found planet_found
The residuals still hold structure               | none_found | spring_found planet_found
shows only by its pull                           | spring_found | planet_found
is at (                                          | planet_found | spring_found
It is unclear whether the number of hidden       | close_search | clear_search
still leaves structure in the residuals. More    | close_search | clear_search search_without_a_path
no path for a further body was found             | search_without_a_path | clear_search close_search search_out_of_time
The time ran out before all numbers              | search_out_of_time | search_without_a_path

seeds diverge in this forecast                   | forecast_that_diverges | good_forecast
The model misses the history by                  | forecast_of_another_rig | good_forecast
The forecast leaves the region                   | forecast_of_a_wide_swing | good_forecast
the forecast is uncertain by a tenth             | forecast_past_chaos | good_forecast
These expressions are too long to print          | use_of_long_equations | plain_use
so it is linearised at rest in their middle      | use_without_an_equilibrium | plain_use
so its term is left out                          | use_without_a_lag | use_with_a_lag
Its errors are the seeds' spread                 | use_of_format_1 | plain_use
the interval is only the seeds' range            | use_of_format_1 | good_forecast
are not in this forecast                         | use_after_a_failed_seed | good_forecast
These weights are from before the end            | use_of_an_early_checkpoint | plain_use

are read as angles that wrap                     | over_the_top | true_law
in pieces from all over                          | too_long | plain
show too little to start from                    | one_start_missing | plain
is already finished                              | resumed_when_finished | resumed
Resuming at epoch                                | resumed | resumed_without_a_checkpoint resumed_as_another_model
No checkpoint: starting over                     | resumed_without_a_checkpoint | resumed
that this version no longer trains               | resumed_as_another_model | resumed

The charge is for a formula's length             | derived_spring underivable | plain
To repeat the fit of the formula                 | derived_spring | underivable
The freely learned model has a misfit            | derived_spring underivable | plain
so this run is of that model                     | underivable | derived_spring
No short formula fits as well as the learned     | underivable | derived_spring
formulas fit about as well                       | derived_alike | derived_spring
ran out of time, so it may have missed           | hasty_search | derived_spring
but both leave a pattern                         | derived_without_friction | derived_spring
which nobody measured                            | derived_hidden_cart | derived_spring
part in this forecast                            | parting_forecast | derived_alike
grows with the reading, so data.sigma            | derived_populations | derived_spring
"""
ROWS = [[cell.strip() for cell in line.split("|")] for line in SENTENCES.splitlines() if line]
SPEAKERS = ("report/*.py", "*/evaluation/*.py", "inference/doubts.py", "running/model.py", "*/discovery/findings.py")
SPEAKERS += ("*/constants/*.py", "*/derivation/findings.py", "inference/rivals.py", "running/deriving.py")


@pytest.mark.parametrize(("words", "present", "absent"), ROWS, ids=[row[0] for row in ROWS])
def test_a_sentence_appears_where_it_is_true_and_only_there(words, present, absent):
    for name in present.split():
        assert words in SCENES[name]().text, name
    for name in absent.split():
        assert words not in SCENES[name]().text, name


def sentences_in(node):
    """The texts that end a sentence, apart from docstrings and errors. A number that is filled in counts as 1."""
    if isinstance(node, ast.Raise) or (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        return
    if isinstance(node, ast.JoinedStr | ast.Constant):
        parts = getattr(node, "values", [node])
        text = "".join(str(part.value) if isinstance(part, ast.Constant) else "1" for part in parts)
        if re.search(r"[a-z]+ .*[a-z]{3}.*\.( |$)", text):
            yield text
    else:
        for child in ast.iter_child_nodes(node):
            yield from sentences_in(child)


def test_no_sentence_is_missing_from_the_list():
    files = [path for pattern in SPEAKERS for path in Path(structdyn.__file__).parent.glob(pattern)]
    texts = [text for path in files for text in sentences_in(ast.parse(path.read_text(encoding="utf-8")))]
    assert len(texts) > 100
    assert [text for text in texts if not any(row[0] in text for row in ROWS)] == []


@pytest.mark.parametrize(
    ("name", "column", "noise"), [("velocity_alone", "v", 0.01), ("accelerometer_alone", "a", 0.02)]
)
def test_an_undetermined_position_widens_nothing_else(name, column, noise):
    motion = LINEAR.motion((0.3, -2.0))[["t", column]]
    forecast = SCENES[name]().model.forecast(noisy(motion[:150], 3, noise, column), motion[150:][["t"]])
    assert (forecast[f"{column}_high"] - forecast[column]).max() < 2.4 * noise
    assert (forecast.q0_high - forecast.q0).min() > 0.1


def test_trust_ends_where_the_held_out_forecasts_went_wrong():
    for name in ("bouncing_ball", "stiffer_held_out", "forbidden_friction"):
        metrics = SCENES[name]().model.metrics
        assert metrics["held_out"]["nrmse"]["model"] > 0.1 and metrics["trust"]["ahead"] < metrics["held_out"]["span"]


@pytest.mark.parametrize("seed", [5, 10, 14, 17])
def test_a_few_noisy_readings_do_not_end_the_trust_in_a_right_model(seed):
    t = 0.05 * np.arange(600)
    data = noisy(pd.DataFrame({"t": t, "x": np.exp(-0.1 * t) * np.cos(2 * t)}), seed, 0.02)
    metrics = ran(data, "data.time=t", "data.q=[x]", "structure=port_hamiltonian").model.metrics
    assert metrics["trust"]["ahead"] >= metrics["held_out"]["span"]


def test_a_hum_of_each_recordings_own_has_the_first_ones_constants():
    constants = SCENES["hums_out_of_step"]().model.constants
    truth = {"periodic": 1.0, "periodic_frequency": 5.3}
    assert all(abs(constants.value[name] - true) < 4 * constants.error[name] < 0.1 for name, true in truth.items())
    assert np.cos(constants.value["periodic_phase"]) < -0.99  # the equation has the force with a minus


def test_the_widening_applies_to_the_start_as_well():
    model, history = SCENES["plain"]().model, LINEAR.recordings(1, duration=1.0, seed=4)  # short, to leave it vague
    wide = structdyn.load(model.path)
    object.__setattr__(wide._forecaster.experience, "widening", 4.0)
    before, after = (each.forecast(history, [1.0], noise=False) for each in (model, wide))
    assert (after.x_high - after.x)[0] == pytest.approx(4 * (before.x_high - before.x)[0], rel=0.05)
