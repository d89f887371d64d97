"""Tools for properties that state a rate, such as "at most 5% of the findings are false".

One draw cannot refute a rate, and a few runs of one draw refute only a gross excess. So these properties collect their
draws first, run each several times, and test the outcomes of all runs together.
"""

import scipy.stats
from hypothesis import Phase, given, settings

CI_EXAMPLES = 80


def scaled(count):
    """`count` under the profile ci, and in proportion to the number of examples under any other."""
    return count * settings().max_examples // CI_EXAMPLES


def drawn(strategy, count):
    """A list of up to `scaled(count)` values of a Hypothesis strategy."""
    values = []

    @settings(max_examples=scaled(count), phases=[Phase.generate])
    @given(strategy)
    def collect(value):
        values.append(value)

    collect()
    return values


def assert_rate_at_most(rate, events, level=1e-3):
    """Fail if independent events of this probability would be as frequent as these in under `level` of all tries."""
    count, runs = sum(events), len(events)
    assert scipy.stats.binom.sf(count - 1, runs, rate) > level, f"{count} of {runs} runs, at a stated rate of {rate}"


def assert_pooled_rate_at_most(rate, events_of_each_draw):
    """Test all runs together, for a small excess everywhere, and each draw alone, for a large excess in one place."""
    assert_rate_at_most(rate, [event for events in events_of_each_draw for event in events])
    for events in events_of_each_draw:
        assert_rate_at_most(rate, events, level=1e-5)
