"""Names for annotations. Importing them loads no library, so that commands start quickly."""

from os import PathLike
from typing import TYPE_CHECKING, Any

File = str | PathLike[str]
if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure as Figure
    from numpy.typing import NDArray
    from pandas import DataFrame as DataFrame
    from xarray import DataArray as DataArray
    from xarray import Dataset as Dataset
    from zarr.abc.store import Store

    Array = NDArray[Any]
    Destination = File | Store  # a path, a URL or one of zarr's stores
else:
    Array, Axes, DataArray, DataFrame, Dataset, Destination, Figure = (
        type(name, (), {})
        for name in ("Array", "Axes", "DataArray", "DataFrame", "Dataset", "Destination", "Figure")
    )
