import copy
import pickle

from diffnet_jax.notes import Note, RunLog

IDS = [f"P{k}" for k in range(7)]


def test_a_note_about_samples_can_give_the_count_alone():
    note = Note.of_samples("missing", "Dropped 7 samples", IDS, "Fill them in.", warning=True)
    assert note == "Dropped 7 samples: 'P0', 'P1', 'P2', 'P3', 'P4' and 2 more. Fill them in."
    assert note.affected == tuple(IDS)
    sent = note.shareable()
    assert sent == "Dropped 7 samples. Fill them in."
    assert (sent.code, sent.affected, sent.warning) == ("missing", (), True)


def test_a_note_about_features_is_sent_whole():
    assert Note("constant", "Dropped 'TP53'.", ["TP53"]).shareable().affected == ("TP53",)


def test_a_note_survives_copying_and_pickling():
    note = Note.of_samples("missing", "Dropped 7 samples", IDS)
    for other in (copy.deepcopy(note), pickle.loads(pickle.dumps(note))):
        assert (other, vars(other)) == (note, vars(note))


def test_the_log_keeps_each_note_once_and_warnings_apart():
    log = RunLog()
    for _ in range(2):
        log.step("a", "Done.")
        log.warn("b", "Beware.")
    assert (log.steps, log.warnings) == (("Done.",), ("Beware.",))
