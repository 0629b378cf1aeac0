"""The chanest service. docs/architecture.md says what each folder holds."""

import sys

from app.runtime.moved import MovedModules

sys.meta_path.append(MovedModules())
