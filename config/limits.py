"""Bounds on what an event may hold."""

NAME_LENGTH = 256
HORIZON = 100_000
INTEGER_PERIOD = 10**15
MAGNITUDE = 1e100  # so that squares and products stay finite
VALUES = 1_000_000  # samples, levels or bins in one density
COMPONENTS = 1_000
VARIABLES = 100  # in one event
JOINT_VARIABLES = 20  # in a stream that a combiner learns from jointly
MIXTURE_DEPTH = 4
PROBLEMS_SHOWN = 20
