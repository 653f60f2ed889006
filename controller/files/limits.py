"""How much a file may declare. Each limit is checked on the header, before anything is allocated."""

from controller.errors import InputError

VARIABLE_BYTES = 2**40
HELD_BYTES = 2**31  # of whatever can only be read in one piece
FRAME_BYTES = 2**28
CSV_BYTES = 2**28
VARIABLES = 20_000
ENTRIES = 200_000  # the cells and fields of all variables in a MAT v5 file
VALUE_BYTES = 16  # complex128, which every value becomes


def check_size(what: str, size: int, limit: int, fix: str) -> None:
    if size > limit:
        raise InputError(
            f"{what} declares {size / 2**20:,.0f} MiB, over the limit of {limit >> 20:,} MiB. {fix}"
        )


def check_held(what: str, size: int) -> None:
    fix = "It can only be read whole: save it uncompressed as .npy or HDF5, or split it into fewer frames."
    check_size(what, size, HELD_BYTES, fix)


def check_count(origin: object, count: int) -> None:
    if count > VARIABLES:
        raise InputError(
            f"{origin} has more than the limit of {VARIABLES:,} variables, cells and groups. "
            "Save the frames along an axis of one array."
        )
