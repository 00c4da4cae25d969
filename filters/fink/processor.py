"""Fink's science module: adds the struct column `selflens` to Rubin alerts. See docs/brokers.md."""

from functools import cache

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from broker_plugin.brokers.adapter import Adapter
from broker_plugin.brokers.verdict import FIELDS
from broker_plugin.io.alerts import rubin
from broker_plugin.search.settings import Settings

SETTINGS = Settings()
# Fink finds a filter's columns by the ends of their names, so ours carry a prefix.
_TYPES = {str: T.StringType(), int: T.IntegerType(), float: T.DoubleType()}
SCHEMA = T.StructType([T.StructField(f"selflens_{name}", _TYPES[kind]) for name, (kind, _) in FIELDS.items()])


def add_selflens(df: DataFrame, watch_list: str = "") -> DataFrame:
    """`watch_list` is a results file of `selflens search`, at a path that every executor can read."""
    return df.withColumn("selflens", selflens(packet_json(df), F.lit(watch_list)))


@F.pandas_udf(SCHEMA)
def selflens(packet: pd.Series, watch_list: pd.Series) -> pd.DataFrame:
    verdicts = (_adapter(path).judge(text, str.encode) for text, path in zip(packet, watch_list, strict=True))
    return pd.DataFrame([verdict.fields("selflens_") for verdict in verdicts], columns=SCHEMA.names, dtype=object)


def packet_json(df: DataFrame) -> Column:
    """The photometry as text. As columns, one null in a batch would turn all its 64-bit ids into floats."""
    parts = []
    for name in rubin.ROW_KINDS:
        kind = df.schema[name].dataType if name in df.columns else None
        if isinstance(kind, T.StructType):
            parts.append(_wanted(df[name], kind).alias(name))
        elif isinstance(kind, T.ArrayType) and isinstance(kind.elementType, T.StructType):
            parts.append(_each_wanted(df[name], kind.elementType).alias(name))
    return F.to_json(F.struct(*parts))


def _each_wanted(records: Column, kind: T.StructType) -> Column:
    return F.transform(records, lambda record: _wanted(record, kind))


def _wanted(record: Column, kind: T.StructType) -> Column:
    values = [_plain(record[one.name], one.dataType).alias(one.name) for one in kind if one.name in rubin.FIELDS]
    return F.when(record.isNotNull(), F.struct(*values))


def _plain(value: Column, kind: T.DataType) -> Column:
    if isinstance(kind, T.FloatType | T.DoubleType):
        return F.nanvl(value, F.lit(None))  # Spark would write the text "NaN"
    return F.unix_micros(value) if isinstance(kind, T.TimestampType) else value


@cache
def _adapter(watch_list: str) -> Adapter:
    return Adapter(watch_list=watch_list or None, settings=SETTINGS)
