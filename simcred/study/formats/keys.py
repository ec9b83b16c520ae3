"""The keys that say how a file of any format is read."""

from simcred.study.text.dialect import DialectKeys


class FormatKeys(DialectKeys):
    pass
