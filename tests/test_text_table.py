from hlba_hpc.text_table import aligned_lines


def test_cells_stay_text_and_are_never_cut(monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    monkeypatch.setenv("FORCE_COLOR", "1")
    long = " ".join(["word"] * 100)
    assert aligned_lines([("b[red]", ":cat: [/]", long), ("速度", "", "1")], indent=" ") == [
        f" b[red]  :cat: [/]  {long}",
        " 速度               1",
    ]


def test_numbers_align_right():
    assert aligned_lines([("a", "1.5", "x"), ("long", "-10.5", "")], numeric=True) == [
        "a       1.5  x",
        "long  -10.5",
    ]
