from closebell.feed.copies.tape import Tape
from tests.feed.rig import cycle


def test_the_tape_keeps_a_day_and_a_bounded_number_of_ticks():
    tape = Tape(most_ticks=6)
    for sequence in (1, 2, 3, 3, 2, 4):
        tape.add(cycle(sequence, {"X": 1.0, "Y": 1.0}))
    assert [each.sequence for each in tape.cycles] == [2, 3, 4]
    tape.add(cycle(4 + 5760, {"X": 1.0}))
    assert [each.sequence for each in tape.cycles] == [4, 5764]


def test_an_index_keeps_its_last_tick_only_while_its_exchange_is_shut():
    tape = Tape(lambda index, _: index == "LONDON")
    tape.add(cycle(1, {"LONDON": 1.0, "STOPPED": 2.0, "X": 3.0}))
    tape.add(cycle(2, {"X": 4.0}))
    assert [tick and tick.level for tick in map(tape.latest, ("LONDON", "STOPPED", "X"))] == [1, None, 4]


def test_numbers_that_start_again_replace_the_tape():
    tape, again = Tape(), cycle(9, {"X": 2.0})
    again.sequence = 1
    for each in (cycle(8, {"X": 1.0}), again):
        tape.add(each)
    assert tape.after_sequence(0) is again
