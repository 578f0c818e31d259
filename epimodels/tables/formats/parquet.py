"""Parquet files, read by Arrow."""

import pandas as pd

from epimodels.support.errors import InputError
from epimodels.support.limits import MAX_EXPANDED_BYTES, in_bytes
from epimodels.tables.formats.dataframes import as_texts, text_frame, text_rows
from epimodels.tables.formats.layout import EDGE_ROWS, Grid, check_size
from epimodels.translation import tr


def parquet_grid(path: str, content: bytes) -> Grid:
    import pyarrow as pa
    from pyarrow import parquet

    def read(names: list[str], rows: int | None = None) -> pd.DataFrame:
        parts = (file.metadata.row_group(n) for n in range(file.num_row_groups))
        chunks = (part.column(n) for part in parts for n in range(part.num_columns))
        size = sum(c.total_uncompressed_size for c in chunks if c.path_in_schema in names)
        if rows is None and size > MAX_EXPANDED_BYTES:
            raise InputError(
                f"{path} expands to {in_bytes(size)}; the limit is "
                f"{in_bytes(MAX_EXPANDED_BYTES)}. Keep the part you need."
            )
        try:
            found = next(file.iter_batches(rows, columns=names)) if rows else file.read(names)
            columns = (column.to_pandas(date_as_object=False) for column in found.columns)
            return text_frame(pd.DataFrame(dict(enumerate(columns))), 1)
        except (pa.ArrowException, OSError, ValueError) as error:
            raise InputError(f"{path} is a damaged Parquet file ({error}). Get it again.") from None

    def rest(kept: list[int]) -> pd.DataFrame:
        check_size(path, file.metadata.num_rows * len(kept))
        return read([names[i] for i in kept])[len(first) :]

    try:
        schema = parquet.read_schema(pa.BufferReader(content))
        # Text that repeats is never spelled out, so it cannot outgrow the size that is declared.
        file = parquet.ParquetFile(pa.BufferReader(content), read_dictionary=schema.names)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} is a damaged Parquet file ({error}). Get it again.") from None
    names = [
        field.name
        for field in schema
        if not pa.types.is_nested(field.type)
        and not (field.name.startswith("__index_level") and pa.types.is_integer(field.type))
    ]
    size = file.metadata.num_rows if names else 0
    first = read(names, EDGE_ROWS) if size else pd.DataFrame()
    later = rest if size > len(first) else None
    return Grid(text_rows(first, 1), ",", [tr("A Parquet file.")], as_texts(names), later)
