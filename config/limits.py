"""Fixed limits on input. Those that an operator can change are in `settings.CapacitySettings`."""

NAME_LENGTH = 256
HORIZON = 100_000
INTEGER_PERIOD = 10**15
MAGNITUDE = 1e100  # so that squares and products stay finite
VALUES = 1_000_000  # samples, levels or bins in one density
COMPONENTS = 1_000
VARIABLES = 100  # in one event
JOINT_VARIABLES = 20  # in a stream that a combiner learns from jointly
MIXTURE_DEPTH = 4
NESTING = 32  # of arrays and objects, in an event that is posted
FIELDS = 20_000  # of all its objects
DRAWS = 100_000  # from one density
NUMBERS_DRAWN = 5_000_000  # in one answer
UNPACKED_BYTES = 2**30  # of a gzipped file, a zip file or a workbook
PACKED_FILES = 100_000  # in a zip file
CELLS = 100_000_000  # in one table, empty ones included
MERGED_CELLS = 2_000_000  # in a workbook
PROBLEMS_SHOWN = 20
PROBLEMS_LISTED = 100  # in an answer over HTTP
