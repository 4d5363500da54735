"""The error for input that daclab cannot use."""


class InputError(ValueError):
    """A file, setting or argument is wrong. The message names the place and the remedy."""


def exit_message(error: SystemExit) -> str:
    """Nothing of ours exits by itself, and a status that a user's class chose could pass a part."""
    import traceback

    frame = traceback.extract_tb(error.__traceback__)[-1]
    return (
        f"a driver or condition called sys.exit({error.code!r}) at {frame.filename}, line "
        f"{frame.lineno}, so the work did not finish; have it raise InstrumentError instead"
    )
