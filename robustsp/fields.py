"""The arguments of a problem's class, as files, configs and the command line know them."""

from dataclasses import dataclass
from typing import Literal

Form = Literal["quantity", "cost", "by node", "by subset", "table", "setting", "list"]


@dataclass(frozen=True)
class Field:
    """An argument of a problem's class. It is also a key in configs, and a flag of the command.

    Attributes
    ----------
    form
        A `quantity` has a value for each arc, and a `cost` may have a deviation and a Γ too.
        `by node` is a mapping from labels to numbers, `by subset` one from tuples of them, and a
        `table` has a row for each arc. A `setting` is a word or a number, and a `list` is of
        numbers.
    stored
        Whether the problem file holds it. Other arguments are only ways to give those that are.
    """

    name: str
    help: str
    form: Form = "quantity"
    required: bool = False
    stored: bool = True
