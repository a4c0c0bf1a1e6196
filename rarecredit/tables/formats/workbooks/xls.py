"""The markup of a sheet of an xls workbook, the format of Excel up to 2003."""

import io

import xlrd

from rarecredit.tables.formats.workbooks.markup import BINARY_ERRORS, Markup, changes_meaning


def xls_markup(data: bytes, sheet: str) -> Markup:
    try:
        book = xlrd.open_workbook(
            file_contents=data,
            formatting_info=True,
            on_demand=True,
            ragged_rows=True,
            logfile=io.StringIO(),
        )
        content = book.sheet_by_name(sheet)
    except MemoryError:
        raise
    except Exception as error:  # On a damaged file it raises anything, even failed assertions.
        raise ValueError from error
    codes = [book.format_map[style.format_key].format_str or "" for style in book.xf_list]
    formats = {style: code for style, code in enumerate(codes) if changes_meaning(code)}
    markup = Markup(
        merged=[((top + 1, left + 1), bottom) for top, bottom, left, _ in content.merged_cells],
        hidden_rows=sum(bool(row.hidden) for row in content.rowinfo_map.values()),
    )
    for row in range(content.nrows):
        for column, cell in enumerate(content.row(row)):
            if cell.ctype not in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK):
                markup.reach(row + 1, column + 1)
            if cell.ctype == xlrd.XL_CELL_ERROR:
                markup.errors[row + 1, column + 1] = BINARY_ERRORS.get(cell.value, "#N/A")
            elif cell.xf_index in formats:
                markup.formats[row + 1, column + 1] = formats[cell.xf_index]
    return markup
