"""Tables of files, labels and landmarks, as people save them."""

import os
from pathlib import Path

import pytest

import srnf_core as srnf
from srnf_core.cli.listing import drop_unlabelled, listing
from srnf_core.cli.output import refuse_overwriting
from srnf_core.support import storage


def labels(table, column=None, encoding=None):
    return [entry.label for entry in drop_unlabelled(listing(table, Path("out"), column, encoding).entries)]


@pytest.fixture
def failing(data):
    return data / "failing"


@pytest.mark.filterwarnings("error")
def test_an_index_column_is_no_label(failing, tmp_path):
    assert labels(failing / "pandas-index.csv") == ["left", "right"] * 3
    (tmp_path / "a.obj").touch()
    for text in ('"file","side"\n"1","a.obj","left"', "0,a.obj,left", '"","file","side"\n"one","a.obj","left"'):
        (tmp_path / "r.csv").write_text(text)
        assert labels(tmp_path / "r.csv") == ["left"]


def test_the_column_used_is_named_and_can_be_chosen(failing):
    with pytest.warns(srnf.SrnfWarning, match="'sex' is used; --label picks another: 'genus'"):
        assert set(labels(failing / "two-labels.csv")) == {"F", "M"}
    assert (
        labels(failing / "two-labels.csv", "Genus") == labels(failing / "two-labels.csv", "3") == ["Lemur", "Indri"] * 3
    )
    with pytest.raises(srnf.SrnfError, match=r"no column 'age'.*'sex', 'genus'"):
        labels(failing / "two-labels.csv", "age")


def test_missing_labels_and_repeated_files_are_named(failing):
    with pytest.warns(srnf.SrnfWarning, match="left out: 'rough/5.obj', 'rough/6.obj'"):
        assert len(labels(failing / "missing-label.csv")) == 4
    with pytest.warns(srnf.SrnfWarning, match="'rough/1.obj' twice"):
        assert len(labels(failing / "listed-twice.csv")) == 6


@pytest.mark.parametrize(("encoding", "groups"), [("cp1251", ["контроль", "пациент"]), ("cp932", ["健常群", "患者群"])])
def test_an_old_code_page_is_detected_and_named(failing, encoding, groups):
    with pytest.warns(srnf.SrnfWarning, match=f"read as {encoding}, which gives '{groups[0]}'.*--encoding"):
        assert labels(failing / f"{encoding}.csv") == groups * 3


@pytest.mark.parametrize(
    ("encoding", "label"),
    [
        ("cp932", "健常群"),
        ("cp932", "男"),
        ("cp1251", "контроль"),
        ("cp1251", "Ж"),
        ("gbk", "A组"),
        ("cp949", "환자"),
        ("big5", "對照"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_guess_from_one_word_is_shown_and_the_option_settles_it(tmp_path, encoding, label):
    (tmp_path / "a.obj").touch()
    (tmp_path / "a.csv").write_text(f"a.obj,{label}", encoding=encoding)
    with pytest.warns(srnf.SrnfWarning, match="--encoding") as caught:
        [guess] = labels(tmp_path / "a.csv")
    assert f"gives '{guess}'" in str(caught[0].message)
    assert labels(tmp_path / "a.csv", encoding=encoding) == [label]


@pytest.mark.parametrize(
    "label", ["Été", "größer", "contrôle", "d’Arc", "25 °C", "niño – 3", "Män", "høj", "São Paulo"]
)
@pytest.mark.parametrize("rows", [1, 6])
def test_western_accents_need_no_option(tmp_path, label, rows):
    for row in range(rows):
        (tmp_path / f"{row}.obj").touch()
    (tmp_path / "a.csv").write_text("\n".join(f"{row}.obj,{label}" for row in range(rows)), encoding="cp1252")
    with pytest.warns(srnf.SrnfWarning, match="read as cp1252"):
        assert labels(tmp_path / "a.csv") == [label] * rows


@pytest.mark.parametrize("label", ["Été", "aîné", "25 °C", "Ж", "男", "~_^", "plain"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.filterwarnings("error")
def test_unicode_is_read_without_a_warning(tmp_path, encoding, label):
    (tmp_path / "a.obj").touch()
    (tmp_path / "a.csv").write_text(f"file,label\na.obj,{label}\n", encoding=encoding)
    assert labels(tmp_path / "a.csv") == [label]


def test_a_wrong_encoding_option_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("a.obj,Été", encoding="cp1252")
    for encoding in ("utf-8", "morse"):
        with pytest.raises(srnf.SrnfError, match=f"cannot be read as '{encoding}'"):
            labels(tmp_path / "a.csv", encoding=encoding)


def test_a_header_of_numbers_is_pointed_out(failing, tmp_path):
    with pytest.warns(srnf.SrnfWarning, match="read as a landmark.*--header"):
        assert len(srnf.load_landmarks(failing / "pandas-landmarks.csv")) == 3
    (tmp_path / "indexed.csv").write_text(",0,1\n0,12,40\n1,305,77")
    for pairs in (
        srnf.load_landmarks(failing / "pandas-landmarks.csv", header=True),
        srnf.load_landmarks(tmp_path / "indexed.csv"),
    ):
        assert pairs.tolist() == [[12, 40], [305, 77]]


def test_a_folder_of_unread_files_says_what_it_held(tmp_path):
    for name in ("a.nii", "b.nii", "notes.txt"):
        (tmp_path / name).touch()
    with pytest.raises(srnf.SrnfError, match=r"only: 2 \.nii, 1 \.txt"):
        labels(tmp_path)


def test_another_spelling_of_an_input_is_not_overwritten(tmp_path):
    (tmp_path / "cat.obj").touch()
    if not (tmp_path / "Cat.obj").exists():
        os.link(tmp_path / "cat.obj", tmp_path / "Cat.obj")  # one file under both names, as where case is ignored
    with pytest.raises(srnf.SrnfError, match="is an input"):
        refuse_overwriting([tmp_path / "Cat.obj"], [tmp_path / "cat.obj"])


def test_a_file_that_is_held_open_is_explained(tmp_path):
    (path := tmp_path / "scores.csv").write_text("old")
    with open(path), pytest.raises(srnf.SrnfError, match="hold it open"), storage.atomic_write(path):
        if os.name != "nt":
            raise PermissionError(13, "Access is denied")
    assert path.read_text() == "old"
