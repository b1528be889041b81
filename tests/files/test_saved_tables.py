"""A metrics.csv that has been opened and saved again reads the same, or is refused by its line."""

import csv
import io
from pathlib import Path

import pytest
from commands import rows

from esgrad import InputError, plot, train
from esgrad.records.metrics import read_metrics


def written(table, separator=",", end="\n", **options):
    file = io.StringIO()
    csv.writer(file, delimiter=separator, lineterminator=end, **options).writerows(table)
    return file.getvalue()


def with_commas(table):
    return [[cell.replace(".", ",") for cell in row] for row in table]


def with_notes(table):
    notes = ["my notes", "", 'slow, "odd"\nstart', "12"]
    return [[*row[:2], note, *row[2:]] for row, note in zip(table, notes, strict=True)]


SAVED = {
    "capitals": lambda t: written([[name.replace("_", " ").title() for name in t[0]], *t[1:]]),
    "no last newline": lambda t: written(t).rstrip("\n"),
    "sorted downwards": lambda t: written([t[0], *t[:0:-1]]),
    "columns reversed": lambda t: written(row[::-1] for row in t),
    "semicolons": lambda t: written(t, ";"),
    "decimal commas": lambda t: "sep=;\n" + written(with_commas(t), ";"),
    "quoted decimal commas": lambda t: written(with_commas(t)),
    "tabs in UTF-16": lambda t: written(t, "\t", "\r\n").encode("utf-16"),
    "Excel": lambda t: written([*t, [""] * 5], end="\r\n").encode("utf-8-sig"),
    "old Mac": lambda t: written(t, end="\r"),
    "all quoted": lambda t: written(t, quoting=csv.QUOTE_ALL),
    "pandas": lambda t: written(
        [["", *t[0]], *([i, f"{r[0]}.0", *r[1:]] for i, r in enumerate(t[1:]))]
    ),
    "R": lambda t: written([cell or "NA" for cell in row] for row in t),
    "a title": lambda t: ("Läufe im März\n\n" + written(t)).encode("cp1252"),
    "notes": lambda t: written(with_notes(t)),
}
each_form = pytest.mark.parametrize("form", SAVED)


def save_again(path, how):
    with path.open() as file:
        data = how(list(csv.reader(file)))
    path.write_bytes(data if isinstance(data, bytes) else data.encode())


@each_form
def test_it_reads_and_resumes_the_same(run, form):
    expected = read_metrics(run)
    save_again(run / "metrics.csv", SAVED[form])
    assert read_metrics(run) == expected
    assert train.main(["resume=r", "generations=4", "tensorboard=false"]) == 0
    *old, new = read_metrics(run)
    assert old == expected and new["generation"] == 4 and new.keys() == old[0].keys()


def test_notes_stay_in_their_rows(run):
    save_again(run / "metrics.csv", SAVED["notes"])
    assert train.main(["resume=r", "generations=5", "eval_every=4"]) == 0
    assert [row["my notes"] for row in rows(run)] == ["", 'slow, "odd"\nstart', "12", "", ""]


@pytest.mark.parametrize("form", ["sorted downwards", "no last newline", "decimal commas"])
def test_the_last_return_is_the_last_generations(run, form):
    last = rows(run)[-1]["eval_return"]
    (run / "summary.json").unlink()
    save_again(run / "metrics.csv", SAVED[form])
    assert plot.main(["r", "out=a.svg"]) == 0
    with Path("a.csv").open() as file:
        assert next(csv.DictReader(file))["final"] == last


@pytest.mark.parametrize(
    ("body", "said"),
    [
        ("1;1.200;5\n", "line 2: env_steps is 1.200"),
        ("1;80;1,5\n2;160;1.500\n", "line 3: eval_return is 1.500"),
        ("1;80;12 %\n", "line 2: eval_return is '12 %'"),
        ("1;80;#####\n", "line 2: eval_return is '#####'"),
        ("1;80;5\n1;80;6\n", "line 3: generation 1 is also on line 2"),
        ("1;80;5\n;80;5\n", "line 3: it has numbers, but no generation"),
        ("1;80;5\n2;160;5;7\n", "line 3: it has 4 cells"),
        ('1;80;"5\n2;160;6\n', "line 2: a quote"),
    ],
)
def test_what_has_two_readings_is_refused(body, said):
    Path("metrics.csv").write_text("generation;env_steps;eval_return\n" + body)
    with pytest.raises(InputError, match=f"metrics.csv, {said}"):
        read_metrics(Path())


def test_a_row_that_a_kill_cut_short_is_left_out():
    Path("metrics.csv").write_text("generation,eval_return,lr\n1,45.4,0.1\n2,4")
    with pytest.warns(UserWarning, match="line 3 is cut short"):
        assert read_metrics(Path()) == [{"generation": 1, "eval_return": 45.4, "lr": 0.1}]
