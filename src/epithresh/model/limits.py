"""How large a study may be. Each limit is far above real use, and past it a file is refused at once."""

FILE_BYTES = 20_000_000
COMPARTMENTS = 2_000
NAMES = 100_000
NAME_LENGTH = 200
EXPRESSION_CHARACTERS = 200_000
EXPRESSION_DEPTH = 64
EXPRESSION_PARTS = 2_000_000
EXPONENT = 1_000
MODEL_CHAIN = 20
