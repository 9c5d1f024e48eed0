from benchmarks import paper_table
from tests.support.programs import ROOT


def odr_columns(text):
    rows = [[cell.strip() for cell in line.split("|")] for line in text.splitlines() if line.startswith("|")]
    return [(row[1], row[2], row[4]) for row in rows[2:8]]


def test_the_docs_show_the_odr_that_the_command_prints(capsys):
    paper_table.compare_with_paper()
    printed = odr_columns(capsys.readouterr().out)
    documented = (ROOT / "docs" / "search.md").read_text().partition("## Beside the paper")[2]
    assert len(printed) == 6
    assert printed == odr_columns(documented)
