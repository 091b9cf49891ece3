"""How large an input may be. Each limit is well above real use; docs/files.md lists them."""

MAX_FILE_BYTES = 128 * 2**20  # also after unpacking an .xlsx or .mat file
MAX_BUSES = 500_000
MAX_TABLE_ROWS = 1_000_000
MAX_TABLE_COLUMNS = 200

# For the statements of an .m file.
MAX_NESTING = 40
MAX_TOKENS = 1_000_000  # outside rows of plain numbers
MAX_ARRAY_CELLS = 20_000_000
MAX_COMPUTED_CELLS = 100_000_000
MAX_STEPS = 1_000_000
