"""Optional dependencies, and the message that says how to get them."""

import importlib.util


def require(extra: str, purpose: str, *modules: str) -> None:
    """Raise ModuleNotFoundError, with the install command, unless all the modules are present."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise ModuleNotFoundError(
                f"{purpose} needs {module}, which comes with the extra leaf-admm[{extra}]. "
                f'From a clone of the project: pip install ".[{extra}]"',
                name=module,
            )
