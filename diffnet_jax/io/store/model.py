"""Save a `Classifier` as one .npz file: its coefficients as arrays, and all else as JSON."""

import json
import zipfile
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from diffnet_jax._version import __version__
from diffnet_jax.errors import InputError
from diffnet_jax.io.store.atomic import PathLike, atomic_file
from diffnet_jax.io.store.json_records import check_version, read_record, to_json
from diffnet_jax.io.store.npz_tables import pack, unpack
from diffnet_jax.qda.classifier import Classifier
from diffnet_jax.qda.model import Model

FORMAT = "diffnet-jax classifier"
FORMAT_VERSION = 1


def save_model(classifier: Classifier, path: PathLike, *, force: bool = False) -> Path:
    """Write the classifier, whole or not at all. An existing file is replaced only with `force`."""
    if not isinstance(classifier, Classifier):
        raise InputError(
            "save_model takes the Classifier from qda.train, or a SparseQDA's classifier_, "
            f"not {type(classifier).__name__}."
        )
    if not all(isinstance(label, str | int | float) for label in classifier.classes):
        raise InputError("Only text and numbers can be saved as labels. Convert them, and train.")
    record = {"format": FORMAT, "format_version": FORMAT_VERSION, "written_by": __version__}
    record |= {
        field.name: to_json(getattr(classifier, field.name))
        for field in fields(classifier)
        if field.name != "model"
    }
    arrays = {
        field.name: np.asarray(getattr(classifier.model, field.name)) for field in fields(Model)
    }
    with atomic_file(path, force=force) as draft:
        draft.write_bytes(pack({"record": np.array(json.dumps(record).encode()), **arrays}))
    return Path(path).expanduser()


def load_model(path: PathLike) -> Classifier:
    """Restore what `save_model` or `diffnet classify train` wrote. No code in the file is run."""
    path = Path(path).expanduser()
    if not path.is_file():
        cause = "is not a file" if path.exists() else "does not exist"
        raise InputError(f"{path} {cause}. Give the file that a model was saved in.")
    try:
        if not zipfile.is_zipfile(path):
            raise ValueError("it is not a complete .npz file")
        arrays: dict[str, Any] = unpack(path.read_bytes())
        record = json.loads(arrays["record"].item())
        if record["format"] != FORMAT:
            raise ValueError(f"it holds a {record['format']!r}")
        check_version(record, FORMAT_VERSION, path)
        model = Model(**{field.name: arrays[field.name] for field in fields(Model)})
        classifier = read_record(Classifier, record | {"model": model})
        _check_consistent(classifier)
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, zipfile.BadZipFile) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path} is not a diffnet-jax model, or is damaged: {cause}. Copy it again from its "
            "source, or repeat the training."
        ) from error
    return classifier


def _check_consistent(classifier: Classifier) -> None:
    k, p = len(classifier.classes), len(classifier.selected)
    if classifier.reference not in classifier.classes:
        raise ValueError("its reference and classes disagree")
    if not set(classifier.selected) <= set(classifier.features):
        raise ValueError("its features and selected features disagree")
    if classifier.confusion is not None and np.shape(classifier.confusion) != (k, k):
        raise ValueError("its classes and confusion matrix disagree")
    shapes = {
        "centre": (p,),
        "scale": (p,),
        "quadratic": (k, p, p),
        "linear": (k, p),
        "intercept": (k,),
    }
    for name, shape in shapes.items():
        array = getattr(classifier.model, name)
        if array.shape != shape or not np.isfinite(array).all():
            raise ValueError(f"{name} is not an array of {shape} finite numbers")
