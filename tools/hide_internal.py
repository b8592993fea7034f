"""A Griffe extension that keeps fields typed `Internal[...]` out of the API reference."""

from typing import Any

import griffe


class HideInternal(griffe.Extension):
    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        for name, member in list(cls.members.items()):
            if isinstance(member, griffe.Attribute) and _is_internal(member.annotation):
                cls.del_member(name)


def _is_internal(annotation: object) -> bool:
    return str(annotation).startswith("Internal[")
