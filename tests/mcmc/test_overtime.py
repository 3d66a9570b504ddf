import pytest

from skpartmi._mcmc._schedule import Schedule, Standing
from skpartmi._mcmc._tuning import BUDGET


def rounds_past_the_budget(error, is_stuck):
    schedule = Schedule(300, 1.0, 1.0, None, 0.015, 0.5, 0.0)
    schedule.plan(None)
    schedule.plan(Standing(500, 0.9 * BUDGET, BUDGET / 4, error, is_stuck, False, True))
    standing, plans = Standing(1000, BUDGET, BUDGET / 2, error, is_stuck, False, True), []
    while len(plans) < 3 and (plan := schedule.plan(standing)):
        plans.append(plan)
    return plans


def test_chains_that_only_lack_draws_get_one_round_that_should_be_enough():
    (plan,) = rounds_past_the_budget(0.02, False)
    assert BUDGET / 2 * (0.02 / 0.015) ** 2 < plan.work <= 2 * BUDGET


@pytest.mark.parametrize(("error", "is_stuck"), [(0.02, True), (0.1, False)])
def test_hopeless_chains_get_none(error, is_stuck):
    assert not rounds_past_the_budget(error, is_stuck)
