"""Tables and mappings that show each entry once, and also find it under another name."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


class SynonymDict(dict[str, Any]):
    def __init__(self, entries: Mapping[str, Any], synonyms: Mapping[str, str]) -> None:
        super().__init__(entries)
        self._synonyms = {other: name for other, name in synonyms.items() if name in entries}

    def __missing__(self, key: str) -> Any:
        return self[self._synonyms[key]]

    def __contains__(self, key: object) -> bool:
        return super().__contains__(key) or key in self._synonyms

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401


class _SynonymIndex(pd.Index):
    synonyms: Mapping[str, str] = {}

    def _named(self, key: Any) -> Any:
        return self.synonyms.get(key, key) if isinstance(key, str) else key

    def __contains__(self, key: Any) -> bool:
        return super().__contains__(self._named(key))

    def get_loc(self, key: Any) -> Any:
        return super().get_loc(self._named(key))

    def get_indexer(self, target: Any, *arguments: Any, **options: Any) -> Any:
        return super().get_indexer([*map(self._named, target)], *arguments, **options)

    def _view(self) -> "_SynonymIndex":
        """pandas gives each column of a table such a copy of its index."""
        view = super()._view()
        view.synonyms = self.synonyms
        return view

    def __reduce__(self) -> tuple:
        return index_with_synonyms, (list(self), self.synonyms)


def index_with_synonyms(names: list[str], synonyms: Mapping[str, str]) -> pd.Index:
    if not synonyms:
        return pd.Index(names, dtype=str, name="name")
    index = _SynonymIndex._simple_new(np.array(names, dtype=object), name="name")
    index.synonyms = synonyms
    return index
