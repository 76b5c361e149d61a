"""Optional dependencies, and the message that says how to get them."""

import importlib.util


def install_command(extra: str) -> str:
    """Return the command that adds an extra. By name it works only once the package is there."""
    from importlib import metadata

    try:
        metadata.distribution("leaf-admm")
    except metadata.PackageNotFoundError:
        return f'pip install ".[{extra}]"'
    return f'pip install "leaf-admm[{extra}]"'


def require(extra: str, purpose: str, *modules: str) -> None:
    """Raise ModuleNotFoundError, with the install command, unless all the modules are present."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            message = f"{purpose} needs {module}; install it with: {install_command(extra)}"
            raise ModuleNotFoundError(message, name=module)
