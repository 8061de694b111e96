"""Write `dt_gym/signatures.pyi` from the option models: `python docs/write_signatures.py`.

Editors and type checkers do not run code, so they cannot see the keywords that `with_options` adds
to a function. They read them from that file.
"""

import inspect
import re
import textwrap
from pathlib import Path

import dt_gym

STUB = Path(__file__).parent.parent / "dt_gym" / "signatures.pyi"
HEAD = '''"""For editors: the functions that take options, with each option written out.

Made by `python docs/write_signatures.py`. A comment above each function says where its code is.
"""
# fmt: off
# ruff: noqa
'''


def stub() -> str:
    """Return the whole file."""
    public = [getattr(dt_gym, name) for name in dt_gym.__all__]
    functions = [one for one in public if inspect.isfunction(one) and "__signature__" in vars(one)]
    signatures = [_signature(function) for function in functions]
    modules = sorted(set(re.findall(r"([a-z][\w.]*)\.[A-Z]\w*", "".join(signatures))))
    parts = [HEAD, "".join(f"import {module}\n" for module in modules)]
    for function, signature in zip(functions, signatures, strict=True):
        text = textwrap.indent(f'"""{function.__doc__}\n"""', "    ")
        parts.append(f"# The code is in {function.__module__}.\n{signature}\n{text}\n")
    return "\n".join(parts)


def _signature(function) -> str:
    signature, lines = inspect.signature(function), []
    for parameter in signature.parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in lines:
            lines.append("*")
        lines.append(str(parameter))
    inner = "".join(f"    {line},\n" for line in lines)
    returned = inspect.formatannotation(signature.return_annotation)
    text = f"def {function.__name__}(\n{inner}) -> {returned}:"
    # These names differ between releases of Python and pandas, and the file should not.
    text = re.sub(r"(?<![\w.])Any\b", "typing.Any", text)
    return text.replace("pandas.core.frame.", "pandas.")


if __name__ == "__main__":
    STUB.write_text(stub(), encoding="utf-8")
