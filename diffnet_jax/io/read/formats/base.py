"""What every format offers."""

from abc import ABC, abstractmethod

import pandas as pd

from diffnet_jax.data.dataset import Dataset
from diffnet_jax.data.memory import Frame
from diffnet_jax.data.names import Roles
from diffnet_jax.io.read.file import File
from diffnet_jax.io.read.grid import CellGrid
from diffnet_jax.io.read.sample_sheet import SampleSheet


class Format(ABC):
    """A kind of file. Ids, labels, sample sheets and several files are handled for all alike."""

    has_worksheets = False
    samples_in_rows = True  # of the file, where `read` gives no `CellGrid`

    @abstractmethod
    def matches(self, file: File) -> bool:
        """Whether the file is of this format."""

    @abstractmethod
    def read(self, file: File, roles: Roles) -> pd.DataFrame | CellGrid | Dataset:
        """A DataFrame with samples in rows; a `CellGrid` of text; or a matrix, as `Dataset.of`."""

    def read_samples(self, file: File, roles: Roles) -> SampleSheet:
        """The file as a sample sheet."""
        table = self.read(file, roles)
        if isinstance(table, Dataset):
            return SampleSheet(file.name, table.annotations)
        return sheet_of(Frame(table) if isinstance(table, pd.DataFrame) else table, file)


def sheet_of(table: CellGrid | Frame, file: File) -> SampleSheet:
    notes = (*file.notes, *(table.notes if isinstance(table, CellGrid) else ()))
    return SampleSheet(file.name, list(map(table.column, range(len(table.header)))), notes=notes)
