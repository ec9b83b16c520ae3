"""A later version may add to the public interface, but must keep all of interface.txt."""

from pathlib import Path

from interface import public_names


def pinned():
    """Each line is a kind and a place, and then the names there."""
    for line in Path(__file__).with_name("interface.txt").read_text().splitlines():
        place, _, names = line.partition(": ")
        yield from (f"{place} {name}" for name in names.split(", "))


def test_no_public_name_is_lost():
    assert sorted(set(pinned()) - set(public_names())) == []


def test_every_public_name_is_pinned():
    assert sorted(set(public_names()) - set(pinned())) == []
