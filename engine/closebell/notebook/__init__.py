"""What `closebell.run` and `closebell.sweep` give. pandas and Matplotlib are imported only when a call needs them."""

from closebell.notebook.result import Result
from closebell.notebook.sweep import Sweep

__all__ = ["Result", "Sweep"]
