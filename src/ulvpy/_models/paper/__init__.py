"""The paper's methods. Their p-values are released, and must not move."""

from ._closed_form import closed_form
from ._mixed import mixed_model
from ._permutation import permutation

__all__ = ["closed_form", "mixed_model", "permutation"]
