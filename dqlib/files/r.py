"""R's data frames, with haven's labels and declared missing values.

rdata parses the file. Only the columns that are wanted are converted, so that a function, a list
column or a broken object elsewhere in the file is no obstacle.
"""

import bz2
import gzip
import lzma
import re
import zoneinfo
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dqlib.errors import InputError
from dqlib.files.table import IMPOSSIBLE_DATE, Column, Reading, Wanted
from dqlib.files.text import Guesser

#: R's flags on a string.
LATIN1_FLAG, UTF8_FLAG = 1 << 2, 1 << 3
#: R's flag on an object that has attributes.
ATTRIBUTES_FLAG = 1 << 9
PACKINGS: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"BZh": bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
}
#: The seconds in a unit of each class of dates. They count from the start of 1970.
SECONDS = {"Date": 86_400, "POSIXct": 1}
VECTORS = ("LGL", "INT", "REAL", "CPLX", "STR")
NOT_A_VECTOR = "is a list or a matrix in R, and cannot be analysed. Make it a plain column."


def read(path: Path, reading: Reading) -> list[Column]:
    content = _parse(path)
    converter = _Converter(reading.encoding)
    objects = dict(converter.pairs(content)) if _kind(content) == "LIST" else {path.stem: content}
    frames = {name: x for name, x in objects.items() if "data.frame" in converter.classes(x)}
    frame = reading.choose_table(frames, "data frame")
    attributes = converter.attributes(frame)
    if not frame.value:
        return []
    index = converter.row_names(attributes["row.names"])
    wanted = reading.choose_columns(converter.vector(attributes["names"]))
    columns = [converter.column(frame.value[each.position], each, index) for each in wanted]
    converter.guesser.report()
    return columns


def _parse(path: Path) -> Any:
    """The file's objects, as rdata parses them once three of its gaps are filled."""
    from rdata import parser

    def sequence(state: Any) -> tuple[Any, np.ndarray]:
        """R's short form of 1:n. rdata loses the last two values of one that falls."""
        count, start, step = map(int, state.value)
        info = replace(state.info, type=parser.RObjectType.INT)
        return info, (start + step * np.arange(count)).astype(np.int32)

    def strings(state: Any) -> tuple[Any, list[Any]]:
        """R's short form of as.character(numbers). rdata turns an NA into the text "nan"."""
        numbers = state.value[0]
        missing = np.ma.getmaskarray(numbers.value) | np.isnan(np.ma.getdata(numbers.value))
        filled = replace(numbers, value=np.ma.filled(numbers.value, 0))
        expand = parser.DEFAULT_ALTREP_MAP[b"deferred_string"]
        info, texts = expand(replace(state, value=(filled, state.value[1])))
        for position in np.flatnonzero(missing):
            texts[position].value = None
        return info, texts

    compact: dict[bytes, Any] = {**parser.DEFAULT_ALTREP_MAP}
    compact |= {b"compact_intseq": sequence, b"deferred_string": strings}
    data = path.read_bytes()
    for mark, unpack in PACKINGS.items():
        data = unpack(data) if data.startswith(mark) else data
    ending = ".rda" if data.startswith(b"RD") else ".rds"  # whatever the file's name says
    try:
        return parser.parse_data(data, altrep_constructor_dict=compact, extension=ending).object
    except NotImplementedError as error:
        if "RAW" not in str(error):
            raise
        return _parse_with_raw_vectors(data, compact)


def _parse_with_raw_vectors(data: bytes, compact: dict[bytes, Any]) -> Any:
    """rdata stops at a vector of bytes, wherever in the file it is, and has no option for it."""
    from rdata.parser import RObject, RObjectInfo, RObjectType
    from rdata.parser._xdr import ParserXDR

    class Parser(ParserXDR):
        def parse_R_object(self, *arguments: Any, **options: Any) -> Any:
            start, flags = self.file.tell(), self.parse_int()
            if flags & 0xFF != RObjectType.RAW.value or options.get("info_int") is not None:
                self.file.seek(start)
                return super().parse_R_object(*arguments, **options)
            values = np.frombuffer(self.parse_string(self.parse_int()), np.uint8)
            has_attributes = bool(flags & ATTRIBUTES_FLAG)
            attributes = self.parse_R_object(*arguments) if has_attributes else None
            info = RObjectInfo(RObjectType.INT, False, has_attributes, False, 0, 0)
            return RObject(info, values.astype(np.int32), attributes)

    header = re.match(rb"(RDX[23]\n)?X\n", data)
    if header is None:
        raise InputError("it holds a raw vector. Save it in R's default format, or without that.")
    body = memoryview(data)[header.end() :]
    return Parser(body, expand_altrep=True, altrep_constructor_dict=compact).parse_all().object


def _kind(node: Any) -> str:
    return str(node.info.type.name)


class _Converter:
    def __init__(self, encoding: str | None) -> None:
        self.encoding = encoding
        self.guesser = Guesser()

    def string(self, node: Any) -> str | None:
        if node.value is None:
            return None
        raw: bytes = node.value
        if node.info.gp & LATIN1_FLAG:
            return raw.decode("cp1252", errors="replace")  # as R itself reads "latin1"
        if self.encoding is None or node.info.gp & UTF8_FLAG:
            return self.guesser.decode(raw)
        try:
            return raw.decode(self.encoding)
        except UnicodeDecodeError:
            raise InputError(f"its text is not {self.encoding}; try another encoding=.") from None

    def pairs(self, node: Any) -> Iterator[tuple[str, Any]]:
        """The names and values of a linked list, such as attributes or an .rda file's objects."""
        while node is not None and _kind(node) == "LIST":
            value, following = node.value
            symbol = node.tag.referenced_object or node.tag
            yield str(self.string(symbol.value)), value
            node = following

    def attributes(self, node: Any) -> dict[str, Any]:
        return dict(self.pairs(node.attributes))

    def vector(self, node: Any) -> Any:
        return [self.string(x) for x in node.value] if _kind(node) == "STR" else node.value

    def classes(self, node: Any) -> list[str]:
        attributes = self.attributes(node)
        return list(self.vector(attributes["class"])) if "class" in attributes else []

    def row_names(self, node: Any) -> pd.Index:
        names = self.vector(node)
        if np.ma.is_masked(names):  # R's short form of 1, ..., n
            return pd.RangeIndex(1, abs(int(names[1])) + 1)
        return pd.Index(names)

    def column(self, node: Any, wanted: Wanted, index: pd.Index) -> Column:
        if _kind(node) not in VECTORS or len(node.value) != len(index):
            return Column(wanted, pd.Series("an R object", index), fault=NOT_A_VECTOR)
        attributes, classes = self.attributes(node), self.classes(node)
        label = attributes.get("label")
        title = (
            " ".join(filter(None, self.vector(label))) if label and _kind(label) == "STR" else ""
        )
        if "factor" in classes:
            factor = _factor(node.value, self.vector(attributes["levels"]), "ordered" in classes)
            return Column(wanted, pd.Series(factor, index), title=title)
        values = pd.Series(self._array(node, classes), index)
        if unit := next((SECONDS[name] for name in classes if name in SECONDS), None):
            try:
                return Column(
                    wanted, self._dates(values.astype(float) * unit, attributes), title=title
                )
            except (OverflowError, ValueError):
                return Column(wanted, values, title=title, fault=IMPOSSIBLE_DATE)
        labels = self._labels(attributes)
        recoded = wanted.recoded_codes(labels)
        codes = pd.Series(list(labels), dtype=None if labels else values.dtype)
        answers = codes[~self._is_declared_missing(codes, attributes) | codes.isin(recoded)]
        declared = self._is_declared_missing(values, attributes) & ~values.isin(recoded)
        values = values.mask(declared) if declared.any() else values
        return Column(wanted, values, {code: labels[code] for code in answers.tolist()}, title)

    def _dates(self, seconds: pd.Series, attributes: dict[str, Any]) -> pd.Series:
        """Dates and times as R shows them: by the clock of their own zone, or else in UTC."""
        if not (seconds.dropna().abs() < 2.5e11).all():  # past the year 9999
            raise OverflowError
        microseconds = (seconds * 1e6).round().to_numpy()
        dates = pd.Series(microseconds.astype("datetime64[us]"), seconds.index)
        zones = self.vector(attributes["tzone"]) if "tzone" in attributes else []
        if zones and zones[0] in zoneinfo.available_timezones():
            return dates.dt.tz_localize("UTC").dt.tz_convert(zones[0]).dt.tz_localize(None)
        return dates

    def _array(self, node: Any, classes: list[str]) -> Any:
        if _kind(node) == "STR":
            return pd.array(self.vector(node), dtype="string")
        data, missing = np.ma.getdata(node.value), np.ma.getmaskarray(node.value)
        if "integer64" in classes:  # bit64 keeps 64-bit integers in the bytes of doubles
            whole = data.astype(np.float64).view(np.int64)
            return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
        if _kind(node) == "INT":
            return pd.arrays.IntegerArray(data.astype(np.int32), missing)
        if _kind(node) == "LGL":
            return pd.arrays.BooleanArray(data.astype(bool), missing)
        return np.where(np.isnan(data), np.nan, data)  # R's NA and haven's tagged NAs as plain NaN

    def _labels(self, attributes: dict[str, Any]) -> dict[Any, str]:
        """The value labels, as haven, sjlabelled and foreign keep them."""
        node = attributes.get("labels") or attributes.get("value.labels")
        names = self.attributes(node).get("names") if node else None
        if node is None or names is None or _kind(node) not in ("INT", "REAL", "STR"):
            return {}
        codes = self.vector(node) if _kind(node) == "STR" else node.value.tolist()
        pairs = zip(codes, self.vector(names), strict=True)
        return {code: label or "" for code, label in pairs if pd.notna(code)}

    def _is_declared_missing(self, values: pd.Series, attributes: dict[str, Any]) -> pd.Series:
        declared = pd.Series(False, values.index)
        if "na_values" in attributes:
            declared |= values.isin(list(self.vector(attributes["na_values"]))).to_numpy(bool)
        if "na_range" in attributes:
            low, high = self.vector(attributes["na_range"])
            declared |= values.between(low, high).to_numpy(bool, na_value=False)
        return declared


def _factor(codes: Any, levels: list[str | None], ordered: bool) -> pd.Categorical:
    """A factor, in which a level that is itself NA is missing."""
    places, categories = pd.factorize(pd.Series([None, *levels], dtype=object))
    return pd.Categorical.from_codes(
        places[np.ma.filled(codes, 0)], list(categories), ordered=ordered
    )
