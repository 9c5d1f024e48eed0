"""Which column holds which field."""

import difflib
from collections.abc import Mapping, Sequence

from dispatcher.errors import UsageError
from producers.importing.cells import clean, shown, split_point
from producers.importing.fields import ORDER_FIELDS, RESTAURANT_FIELDS, SHIFT_FIELDS, Field, squash
from producers.importing.file_report import FileReport

_FILES = {"orders": ORDER_FIELDS, "drivers": SHIFT_FIELDS, "restaurants": RESTAURANT_FIELDS}


def share_out(chosen: Mapping[str, str]) -> dict[str, dict[str, str]]:
    """`--column` serves all files. A field is the first file's that has it, unless it is written `drivers.FIELD`."""
    names = {file: [field.name for field in fields] for file, fields in _FILES.items()}
    shares: dict[str, dict[str, str]] = {file: {} for file in names}
    for written, header in chosen.items():
        prefix, _, name = written.rpartition(".")
        owner = next((file for file in names if prefix in ("", file) and name in names[file]), None)
        if owner is None:
            close = difflib.get_close_matches(name, names["orders"] + names["drivers"], n=1)
            hint = f"; did you mean {close[0]}?" if close else "."
            listed = ". ".join(f"{file.capitalize()} have {', '.join(own)}" for file, own in names.items())
            raise UsageError(f"--column: there is no field {written!r}{hint} {listed}")
        shares[owner][name] = header
    return shares


def count_known(header: Sequence[str], fields: Sequence[Field], chosen: Mapping[str, str]) -> int:
    named = {squash(name) for name in chosen.values() if name}
    words = (cell for cell in header if any(map(str.isalpha, cell)) and split_point(cell) is None)
    return sum(squash(cell) in named or any(field.rank(cell) is not None for field in fields) for cell in words)


def map_columns(
    header: Sequence[str],
    sample: Sequence[Sequence[str]],
    fields: Sequence[Field],
    chosen: Mapping[str, str],
    report: FileReport,
) -> dict[str, int]:
    """Each field's column: the one that the user chose, or else the likeliest by name that is still free."""
    columns = {name: _find_header(header, wanted, name, report) for name, wanted in chosen.items() if wanted}
    unfit: dict[int, str] = {}
    for field in fields:
        if field.name in chosen:
            continue
        ranks = ((field.rank(name), index) for index, name in enumerate(header) if index not in columns.values())
        ranked = sorted((rank, index) for rank, index in ranks if rank is not None)
        fitting = [(rank, index) for rank, index in ranked if _fits(field, sample, index)]
        if fitting:
            columns[field.name] = fitting[0][1]
        elif ranked and field.name not in ("pickup", "dropoff", "position"):
            unfit.setdefault(ranked[0][1], field.name)
        if len(fitting) > 1 and fitting[0][0] == fitting[1][0]:
            first, second = (f"{shown(header[index])} (column {index + 1})" for _, index in fitting[:2])
            report.note(f"{field.name} could be {first} or {second}; the first is taken, and --column overrides that")
    for index, name in unfit.items():
        if index not in columns.values():
            report.note(f"column {shown(header[index])} is left out: its values do not read as {name}; see --column")
    return {field.name: columns[field.name] for field in fields if field.name in columns}


def _fits(field: Field, sample: Sequence[Sequence[str]], index: int) -> bool:
    if field.fits is None:
        return True
    values = [text for cells in sample if index < len(cells) and (text := clean(cells[index]))]
    return not values or any(map(field.fits, values))


def _find_header(header: Sequence[str], wanted: str, field: str, report: FileReport) -> int:
    if wanted in header:
        return header.index(wanted)
    squashed = [squash(name) for name in header]
    if squash(wanted) and squash(wanted) in squashed:
        return squashed.index(squash(wanted))
    raise UsageError(f"{report.file_name} has no column {wanted!r} for {field}. {list_header(header)}")


def list_header(header: Sequence[str]) -> str:
    return f"Its columns are {', '.join(shown(name) for name in header[:60] if name)}"
