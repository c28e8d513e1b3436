"""A cluster's own record, beside a model of its scheduler and beside fair sharing."""
