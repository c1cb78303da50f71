"""The `[[data]]` tables of a job. A new data type is a class here, and its place in `Data`."""

import hashlib
import io
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, PositiveFloat, model_validator

from quakefit._job.base import Section
from quakefit_engine.arrays import Floats
from quakefit_engine.formats.headers import Vocabulary
from quakefit_engine.formats.matrix import read_matrix, square
from quakefit_engine.formats.table import Table, read_table, table_from_arrays
from quakefit_engine.formats.text import read_bytes
from quakefit_engine.geodetic.data import gnss, insar
from quakefit_engine.geodetic.dataset import DataSet


def _columns(table: Any) -> dict[str, list[Any]]:
    """A dict of arrays, or anything else with `items`, such as a DataFrame."""
    try:
        return {
            str(title): [
                cell if isinstance(cell, str | int | float) else str(cell) for cell in np.asarray(column).tolist()
            ]
            for title, column in table.items()
        }
    except (AttributeError, TypeError, ValueError):
        raise ValueError(
            "must map each column's name to its values, as a dict of arrays or a DataFrame does."
        ) from None


def _matrix(given: Any) -> Any:
    if isinstance(given, str | Path):
        return str(given)
    try:
        return np.array(given, dtype=float, order="C")
    except (TypeError, ValueError):
        raise ValueError("must be the path of a file, or a square array of numbers.") from None


def _as_text(name: Any) -> Any:
    return str(name) if type(name) is int else name


Site = Annotated[str, BeforeValidator(_as_text)]


class _Sites(Section):
    """Keys that all tables of sites have."""

    vocabulary: ClassVar[Vocabulary]

    name: str | None = None
    file: str | None = None
    table: Annotated[Any, PlainValidator(lambda table: None if table is None else _columns(table))] = None
    columns: list[str] | None = None
    crs: Annotated[str | None, BeforeValidator(lambda code: f"EPSG:{code}" if type(code) is int else code)] = None
    coordinate_units: Literal["m", "km"] | None = None
    covariance: Annotated[Any, PlainValidator(lambda given: None if given is None else _matrix(given))] = None
    covariance_units: Literal["m", "cm", "mm"] | None = None
    nodata: float | None = None
    exclude: list[Site] = Field(default_factory=list)
    weight: PositiveFloat = 1.0

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        if self.file is None and self.table is None:
            raise ValueError("file is missing. Give the path of the table.")
        self._not_both("file", "table")
        self._not_both("columns", "table")
        self._not_both("sigma_mm", "covariance")
        return self

    def _not_both(self, first: str, second: str) -> None:
        if getattr(self, first) is not None and getattr(self, second) is not None:
            raise ValueError(f"{first} and {second} cannot both be given. Remove one.")

    def read(self, places_only: bool = False) -> DataSet:
        if self.file is not None:
            table = read_table(Path(self.file), self.vocabulary, self.columns)
        else:
            table = table_from_arrays(self.table, self.vocabulary, f"table {self.name}")
        covariance = None
        if self.covariance is not None and not places_only:
            from_file = isinstance(self.covariance, str)
            covariance = read_matrix(Path(self.covariance)) if from_file else square(self.covariance, str(self.name))
        options = self.model_dump(exclude={"type", "file", "table", "columns", "covariance"})
        return self._interpret(table, options | {"covariance": covariance, "places_only": places_only})

    def _interpret(self, table: Table, options: dict[str, Any]) -> DataSet:
        raise NotImplementedError

    def hashes(self) -> dict[str, str]:
        """The SHA-256 of each input."""
        contents = {"table": read_bytes(Path(self.file)) if self.file else repr(self.table).encode()}
        if isinstance(self.covariance, str):
            contents["covariance"] = read_bytes(Path(self.covariance))
        elif self.covariance is not None:
            contents["covariance"] = as_npy(self.covariance)
        return {key: hashlib.sha256(content).hexdigest() for key, content in contents.items()}


def as_npy(matrix: Floats) -> bytes:
    """The file that stands for an array in a resolved job."""
    buffer = io.BytesIO()
    np.save(buffer, matrix)
    return buffer.getvalue()


def _sigmas(given: Any) -> Any:
    values = given if isinstance(given, list) else [given]
    if given is not None and not (values and all(type(v) in (int, float) and 0 < v < np.inf for v in values)):
        raise ValueError(f"is {given!r}, but must be a positive number, or a list of them. Correct it.")
    return given


class Gnss(_Sites):
    """GNSS offsets."""

    vocabulary = gnss.VOCABULARY

    type: Literal["gnss"] = "gnss"
    units: Literal["m", "cm", "mm"] | None = None
    components: Annotated[list[Literal["east", "north", "up"]], Field(min_length=1)] | None = None
    sigma_mm: Annotated[Any, PlainValidator(_sigmas)] = None
    reference: Site | None = None

    def _interpret(self, table: Table, options: dict[str, Any]) -> DataSet:
        return gnss.read_gnss(table, gnss.GnssOptions(**options))


class Insar(_Sites):
    """InSAR points."""

    vocabulary = insar.VOCABULARY

    type: Literal["insar"] = "insar"
    units: Literal["m", "cm", "mm", "rad"] | None = None
    wavelength_m: PositiveFloat | None = None
    positive: Literal["toward", "away"] | None = None
    sigma_mm: PositiveFloat | None = None
    look: Annotated[list[float], Field(min_length=3, max_length=3)] | None = None
    incidence: Annotated[float, Field(gt=0, lt=90)] | None = None
    heading: float | None = None
    azimuth: float | None = None
    look_side: Literal["right", "left"] = "right"
    ramp: Literal["none", "offset", "linear"] = "offset"

    @model_validator(mode="after")
    def _one_geometry(self) -> Self:
        if self.positive is None:
            raise ValueError(
                'positive is missing. Say whether positive values are motion "toward" the satellite or "away" from it; '
                "headers get this wrong too often to be trusted."
            )
        for pair in (("heading", "azimuth"), ("look", "incidence"), ("look", "heading"), ("look", "azimuth")):
            self._not_both(*pair)
        return self

    def _interpret(self, table: Table, options: dict[str, Any]) -> DataSet:
        return insar.read_insar(table, insar.InsarOptions(**options))


Data = Annotated[Gnss | Insar, Field(discriminator="type")]
