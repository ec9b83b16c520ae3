"""The keys that settle how an ambiguous text table is read."""

from typing import Literal

from simcred.study.keys import Keys


class DialectKeys(Keys):
    decimal: Literal[".", ","] | None = None
