"""Each of Python's ways to break the rule."""

import pytest
import suspects
from support import Hospitals

import peekwarp as pw


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (suspects.Rebinds, "it changed the global `total`"),
        (suspects.Appends, "it changed the global `seen`"),
        (suspects.SharesInClass, "it changed the class attribute `SharesInClass.served`"),
        (suspects.ChangesSelf, "it changed `self.latest`"),
        (suspects.Draws, "it drew from the module `random`"),
        (suspects.DrawsFromNumPy, "it drew from the module `numpy.random`"),
        (suspects.ChangesEvent, "it changed its event"),
        (suspects.WalksASet, "(?s)`state.first` was.*the order of a set"),
        (suspects.ReadsTheClock, "`state.at` was"),
    ],
)
def test_it_names_the_event_and_the_cause(model, words):
    with pytest.raises(pw.UnrepeatableError, match=words) as caught:
        pw.verify(model)
    assert (caught.value.object, caught.value.time) == (1, 2)
    assert "Arc<" not in str(caught.value)
    assert (suspects.total, suspects.seen) == (0, [])


def test_it_finds_the_order_of_a_set_in_the_results():
    with pytest.raises(pw.UnrepeatableError, match=r"(?s)`results` at time 4.*the order of a set"):
        pw.verify(suspects.ListsASet)


def test_models_that_keep_the_rule_pass():
    assert pw.verify(suspects.Innocent) == pw.Verified(events=6, time=4, covered=1)
    assert pw.verify(Hospitals(3), end=5).events == pw.run(Hospitals(3), end=5, workers=1).committed
    assert pw.verify("phold", parameters={"objects": 4}, end=3).covered == 1
