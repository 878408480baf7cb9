"""``init``: an editable copy of a scenario."""

from pathlib import Path

from hvactwin.core import defaults
from hvactwin.results.lock import locked
from hvactwin.scenarios.inputs.writing import init_scenario


def init(folder: str | Path, source: str | Path = defaults.SCENARIO) -> Path:
    """Write an editable copy of a scenario, with all its tables.

    Args:
        folder: Where to write it. It is made if need be.
        source: A bundled scenario's name, a TOML file, or a folder that holds ``scenario.toml``.

    Returns:
        The path of the new ``scenario.toml``.

    Raises:
        InputError: The source is wrong, or the folder is in use, cannot be written or already holds a scenario's
            files.
    """
    with locked(Path(folder)):
        return init_scenario(folder, source)
