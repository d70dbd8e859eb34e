"""From one valuation's reserves to another's: by cause, by year, by claim, and discounted."""

from granular.accounts.movement.showing import Step, shown_steps, with_restatement_apart

__all__ = ["Step", "shown_steps", "with_restatement_apart"]
