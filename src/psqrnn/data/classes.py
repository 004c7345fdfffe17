"""Find each series' customer class, within which elasticities and weather sensitivities are pooled."""

from collections.abc import Collection

from psqrnn.data.panel import Panel
from psqrnn.utils.errors import PsqrnnError, listing, unknown

CLASS_WORDS = ("class", "sector", "customer", "tariff", "segment")  # in the name of a key column of classes
MAX_CLASSES = 12  # a key column with more values is taken for regions, unless the user chooses it
OTHERS = "other series"  # the class of the series that the user did not name


def unit_classes(panel: Panel, key: str | None = None, named: Collection[str] = ()) -> dict[str, str]:
    """Map each unit to its class; the mapping is empty if the panel has no classes.

    The classes are the values of the key column `key`. Without one, they are those of the column that holds
    the `named` classes; failing that, of one named like "class" or "sector"; and failing that, of the one
    with the fewest values. If `named` lists units, each of them is a class of its own.
    """
    keys = panel.keys
    if key is not None:
        if key not in keys:
            raise unknown("key column", key, keys)
        keys = {key: keys[key]}
    if named:
        for labels in keys.values():
            if {*named} <= {*labels.values()}:
                return dict(labels)
        units = {*panel.units, *(unit for labels in keys.values() for unit in labels)}
        if key is None and {*named} <= units:
            return {unit: unit if unit in named else OTHERS for unit in sorted(units)}
        known = sorted({label for labels in keys.values() for label in labels.values()}) or sorted(units)
        for name in named:
            if name not in known:
                raise unknown("class", name, known)
        raise PsqrnnError(f"{listing(named)} come from different key columns; name the values of only one")
    if key is not None:
        return dict(keys[key])
    counts = {name: len({*labels.values()}) for name, labels in keys.items()}
    candidates = [name for name, count in counts.items() if 1 < count <= MAX_CLASSES and len(keys) > 1]
    called_so = [name for name in keys if any(word in name.casefold() for word in CLASS_WORDS)]
    candidates = [name for name in candidates if name in called_so or not called_so]
    return dict(keys[min(candidates, key=lambda name: counts[name])]) if candidates else {}
