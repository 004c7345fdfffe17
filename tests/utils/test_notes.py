import copy
import json
import pickle

import pytest
import yaml

from psqrnn import PsqrnnWarning
from psqrnn.utils.notes import Note, as_note, issue_warnings

NOTE = Note.warning("gap", "Hainan lacks 2010", "set dataset.gaps=trim", {"gaps": "trim"})
TEXT = "Warning: Hainan lacks 2010; set dataset.gaps=trim."


def test_a_note_is_a_string_to_old_callers():
    assert NOTE == TEXT
    assert json.loads(json.dumps([NOTE])) == yaml.safe_load(yaml.safe_dump([NOTE])) == [TEXT]
    assert yaml.safe_load(yaml.dump([NOTE])) == [TEXT]


@pytest.mark.parametrize(
    "trip",
    [copy.deepcopy, lambda note: pickle.loads(pickle.dumps(note)), lambda note: as_note(note.as_dict())],
)
def test_a_copy_keeps_the_attributes(trip):
    note = trip(NOTE)
    assert (note, note.code, note.level, note.settings) == (TEXT, "gap", "warning", {"gaps": "trim"})


def test_the_level_and_not_the_wording_makes_a_warning():
    with pytest.warns(PsqrnnWarning) as caught:
        issue_warnings([Note("left_out", "Warning Bay was left out"), NOTE])
    assert [str(each.message) for each in caught] == ["Hainan lacks 2010; set dataset.gaps=trim."]


def test_plain_text_keeps_its_words_and_its_level():
    assert (as_note(TEXT), as_note(TEXT).level) == (TEXT, "warning")
    assert as_note("Found 30 units.").level == "info"
