"""Find the column that identifies the samples."""

from collections.abc import Sequence

from diffnet_jax.errors import InputError
from diffnet_jax.io.numbers import is_missing
from diffnet_jax.io.samples import Column
from diffnet_jax.notes import Note
from diffnet_jax.study.ids import (
    counts_rows,
    first_repeat,
    is_id_name,
    is_unnamed,
    looks_like_ids,
    subjects_warning,
)


def find_ids(
    spare: Sequence[Column], groups: Column | None, sources: Column | None, subjects: Column | None
) -> Column | None:
    """The column that is unique within each source and group, among those without a role.

    Ids that repeat are refused unless `subjects` is given: taking several rows of one patient
    for independent samples invents edges.
    """
    strata = [column.cells for column in (groups, sources) if column is not None]
    candidates = [column for column in spare if column.may_be_id and any(column.cells)]
    unique = [column for column in candidates if first_repeat(column.cells, strata) is None]
    if subjects is None and groups is not None:
        for column in candidates:
            id_ = first_repeat(column.cells, strata)
            if id_ is not None and looks_like_ids(
                column.name, column.cells, leading=column.leading
            ):
                raise _repeats(column, id_, spare, strata)
    # Row names cannot repeat, so a program makes them unique; the named column has the real ids.
    return min(
        unique,
        key=lambda c: (
            counts_rows(c.cells),
            not c.leading,
            not is_id_name(c.name),
            is_unnamed(c.name),
        ),
        default=None,
    )


def unnamed_subjects(spare: Sequence[Column], ids: Column | None, groups: Column) -> list[str]:
    """Warn of a column such as 'patient' that ties together rows which `ids` keep apart."""
    rows = ids.cells if ids else list(map(str, range(len(groups.cells))))
    for column in spare:
        if not is_id_name(column.name):
            continue
        cells = zip(groups.cells, column.cells, rows, strict=True)
        known = (cell for cell in cells if not is_missing(cell[1]))
        if warning := subjects_warning(column.name, known):
            return [Note("undeclared-subjects", warning, warning=True)]
    return []


def _repeats(
    column: Column, id_: str, spare: Sequence[Column], strata: Sequence[list[str]]
) -> InputError:
    if column.in_header:
        return InputError(
            f"Several columns of one group are headed {id_!r}. If they are repeats of one subject, "
            f"add `subjects={column.name!r}` to keep them together; otherwise rename them."
        )
    title = f"Column {column.name!r}" if column.name else "The first column"
    start = f"{title} seems to hold ids, but {id_!r} stands in several rows of one group."
    for other in spare:
        few = len(set(other.cells)) < len(set(column.cells))
        if few and first_repeat(column.cells, [*strata, other.cells]) is None:
            return InputError(
                f"{start} Those rows differ in {other.name!r}. If that is the platform, add "
                f"`sources={other.name!r}`; if they are repeats of one subject, add "
                f"`subjects={column.name!r}`."
            )
    return InputError(
        f"{start} If they are rows of one subject, add `subjects={column.name!r}` to keep them "
        f"together; if the column is no id, add `ignore={column.name!r}`."
    )
