"""Sizes past which input is refused, well above what shops bring."""

MAX_FILE_BYTES = 2 * 10**9
MAX_UNPACKED_BYTES = 10**9  # of an xlsx
MAX_ROWS = 50_000_000
EXCEL_ROWS = 1_048_576  # in a sheet
MAX_COLUMNS = 10_000  # nine years of days with three measures each, in a sheet with a column for each
MAX_PRODUCTS = 1_000_000
MAX_PERIODS = 1_000_000  # from the first to the last
MAX_PRODUCT_PERIODS = 50_000_000  # once those that sold nothing are filled in
MAX_LEVELS = 50  # of a category
MAX_TITLE_ROWS = 100
MAX_NUMBER = 1e15
YEARS = range(1950, 2101)
MOST_PERIODS_LEFT = 1000  # in which stock is to be sold; each has a planned price
