"""`soroush-sched policies`: what each policy does."""

from soroush_sched.cli.console import print_table


def policies() -> None:
    """List the policies. Your own loads as module:name or file.py:name."""
    from soroush_sched.policies.registry import summaries

    print_table(["policy", "what it does"], summaries().items(), left=(0, 1))
