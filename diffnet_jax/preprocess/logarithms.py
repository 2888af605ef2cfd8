"""Take the logarithms that the steps for counts and compositions have put off."""

from dataclasses import replace

from diffnet_jax.data import Dataset
from diffnet_jax.preprocess.step import Context, Step


class TakeLogs(Step):
    """Apart from the scaling, since repeated features are added up in between."""

    def needed(self, table: Dataset, context: Context) -> bool:
        return bool(context.logarithms)

    def apply(self, table: Dataset, context: Context) -> Dataset:
        if table.sparse:
            # Thinning made these values, so they are not the caller's; and zero stays zero.
            logarithm = next(iter(context.logarithms.values()))
            table.matrix.data = logarithm(table.matrix.data)
            return table
        values = table.matrix.copy()
        for source, logarithm in context.logarithms.items():
            rows = (table.samples["source"] == source).to_numpy()
            values[rows] = logarithm(values[rows])
        return replace(table, matrix=values)
