from .read.table import Table as Table
from .read.table import read_table as read_table
from .store.model import load_model as load_model
from .store.model import save_model as save_model
from .store.results import load as load
from .store.results import save as save
