"""Read a case file of any format, and write one."""

import os
import re
from contextlib import suppress
from pathlib import Path

from gridbound.cases.errors import InputError
from gridbound.cases.formats.case_json import format_json, parse_json
from gridbound.cases.formats.cdf import parse_cdf
from gridbound.cases.formats.matpower import network_from_fields
from gridbound.cases.formats.matpower_syntax import parse_fields
from gridbound.cases.formats.matpower_writer import format_matpower
from gridbound.cases.formats.pypower import read_mat
from gridbound.cases.formats.raw import parse_raw
from gridbound.cases.formats.text import read_text, write_text
from gridbound.cases.network.network import Network, require_network

CDF_HEADING_CHARACTERS = 5000  # the bus data follow a title of a few lines


def read_case(path: Path, name: str) -> Network:
    """The ending decides the format; CDF has none, and is known by its heading."""
    if (ending := path.suffix.lower()) == ".mat":
        return read_mat(path, name)
    text = read_text(path)
    try:
        if ending == ".raw":
            return parse_raw(text, name)
        if ending == ".json":
            return parse_json(text, name)
        if re.search(r"^\s*BUS\sDATA\sFOLLOWS", text[:CDF_HEADING_CHARACTERS], re.MULTILINE):
            return parse_cdf(text.replace("\xa0", " "), name)
        return network_from_fields(parse_fields(text), name)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def save(net: Network, path: str | os.PathLike[str]) -> None:
    """Write a MATPOWER file (.m) or our own format (.json).

    Args:
        net: The network. For a solution, save its `to_network()`.
        path: The file, whose ending gives the format. It is replaced if it exists, unless the
            network was read from it.
    """
    require_network(net)
    path, source = Path(path), Path(net.name)
    if path.suffix.lower() not in (".m", ".json"):
        raise InputError(f"{path}: a case is written as .m or .json")
    with suppress(OSError):
        if path.samefile(source):
            raise InputError(f"{path}: this is the input file, and is not written over")
    is_ours = path.suffix.lower() == ".json"
    write_text(path, format_json(net) if is_ours else format_matpower(net, path.stem))
