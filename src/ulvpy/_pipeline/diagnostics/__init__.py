"""What a call has cause to warn of."""

from ._notes import notes_on_comparison, notes_on_study
from ._weak_designs import weaknesses

__all__ = ["notes_on_comparison", "notes_on_study", "weaknesses"]
