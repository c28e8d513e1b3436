"""`soroush-sched policies`: what each policy does."""

from soroush_sched.cli.console import print_table, tell


def policies() -> None:
    """List the policies and their options. Your own loads as module:name or file.py:name."""
    from soroush_sched.policies.registry import BUILT_IN, option_names, summaries

    rows = []
    for name, summary in summaries().items():
        options = option_names(name) if name in BUILT_IN else ()
        rows.append((name, f"{summary}. Options: {', '.join(options)}" if options else summary))
    print_table(["policy", "what it does"], rows, left=(0, 1))
    tell("\nGive options and a mechanism in the name, as in 'soroush_gb_paper(alpha=4)@leases'.")
