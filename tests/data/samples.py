import io

import numpy as np
import pandas as pd

import sfvar

MONTHS = pd.date_range("1959-01", periods=26, freq="MS", name="date", unit="us")


def panel():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "output": (1200 + 50 * rng.random(26)).round(2),
            "rate": rng.normal(size=26).round(4),
        },
        MONTHS,
    )
    frame.iloc[3, 1] = np.nan
    return frame


def read(content, reader=sfvar.read_table, **options):
    content = content.encode() if isinstance(content, str) else content
    return reader(io.BytesIO(content), **options)


def workbook(**sheets):
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if pd.isna(cell) else cell for cell in row])
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def rows_of(frame):
    return [["date", *frame.columns], *map(list, frame.itertuples())]


def assert_same(ours, theirs, **tolerances):
    assert list(ours.index) == list(theirs.index)
    assert list(ours.columns) == list(theirs.columns)
    np.testing.assert_allclose(ours, theirs, **({"rtol": 1e-13} | tolerances))
