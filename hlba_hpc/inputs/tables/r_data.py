"""Reads a data frame that R saved."""

from typing import Any

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.schema.file_spec import FileSpec
from hlba_hpc.inputs.tables import data_limits as limits
from hlba_hpc.inputs.tables.archives import DataFile
from hlba_hpc.inputs.tables.frames import read_frame
from hlba_hpc.inputs.tables.table import Table, Wanted, choose_table


def read_r(file: DataFile, spec: FileSpec, wanted: Wanted) -> Table:
    from rdata import conversion, parser

    def data_frame(columns: dict[str, Any], attributes: Any) -> Any:
        # scale() makes a one-column matrix, which is usable. A wider one is no column of trials.
        plain = {
            name: values[:, 0] if getattr(values, "ndim", 1) == 2 else values
            for name, values in columns.items()
            if getattr(values, "shape", ())[1:] in ((), (1,))
        }
        return conversion.dataframe_constructor(plain, attributes)

    limits.enforce_size(str(file), file.stored.stat().st_size)
    classes = {**conversion.DEFAULT_CLASS_MAP, "data.frame": data_frame}
    converter = conversion.SimpleConverter(classes, default_encoding="utf-8")
    # A saved workspace is a chain of named objects. Its functions and fitted models are left unread.
    link, objects = parser.parse_data(file.stored.read_bytes()).object, {}
    while link.info.type == parser.RObjectType.LIST and link.tag is not None:
        objects[str(converter.convert(link.tag))], link = link.value
    frames = {
        name: found
        for name, found in (objects or {"": link}).items()
        if found.info.type == parser.RObjectType.VEC and _is_data_frame(found.attributes, converter)
    }
    if not frames:
        raise InputError(f"{file} holds no data frame. In R, use saveRDS(as.data.frame(trials), FILE).")
    name = choose_table(str(file), "object", spec.object, list(frames), list(frames)) if objects else ""
    return read_frame(converter.convert(frames[name]), wanted, str(file))


def _is_data_frame(attributes: Any, converter: Any) -> bool:
    while attributes is not None and attributes.tag is not None:
        if converter.convert(attributes.tag) == "class":
            return "data.frame" in converter.convert(attributes.value[0])
        attributes = attributes.value[1]
    return False
