"""What a call has cause to warn of."""

from ._notes import leading_notes, notes_on_comparison, notes_on_study
from ._weak_designs import weaknesses

__all__ = ["leading_notes", "notes_on_comparison", "notes_on_study", "weaknesses"]
