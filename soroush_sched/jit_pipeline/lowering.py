"""From typed code to LLVM text, in under half the instructions.

Most of what numba writes for our kernels only moves tuples of arrays about, and LLVM then spends its time on taking
that out again.
"""

from collections import defaultdict
from typing import Any

from numba.core import ir, types
from numba.core.analysis import compute_cfg_from_blocks, compute_use_defs
from numba.core.compiler_machinery import register_pass
from numba.core.datamodel import default_manager, models
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering
from numba.np.arrayobj import load_item, store_item


class _LeanLower(Lower):
    def _find_singly_assigned_variable(self) -> None:
        """These need no memory. numba gives it to any that two blocks use, and copies them whole to read them."""
        assigned_in, used_in = defaultdict(list), defaultdict(set)
        for label, block in self.func_ir.blocks.items():
            for assignment in block.find_insts(ir.Assign):
                assigned_in[assignment.target.name].append(label)
        for label, names in compute_use_defs(self.func_ir.blocks).usemap.items():
            for name in names:
                used_in[name].add(label)
        dominators = compute_cfg_from_blocks(self.func_ir.blocks).dominators()

        self._blk_local_varmap: dict[str, Any] = {}
        self._singly_assigned_vars = set()
        for name, (home, *others) in assigned_in.items():
            # Blocks are lowered in the order of their labels.
            if not others and all(home < user and home in dominators[user] for user in used_in[name]):
                self._singly_assigned_vars.add(name)

    def lower_getitem(self, resty: Any, expr: Any, value: ir.Var, index: ir.Var, signature: Any) -> Any:
        if not self._is_plain_element(value, index):
            return super().lower_getitem(resty, expr, value, index, signature)
        element = load_item(self.context, self.builder, self.typeof(value.name), self._address(value, index))
        return self.context.cast(self.builder, element, signature.return_type, resty)

    def lower_setitem(self, target_var: ir.Var, index_var: ir.Var, value_var: ir.Var, signature: Any) -> None:
        if not self._is_plain_element(target_var, index_var):
            super().lower_setitem(target_var, index_var, value_var, signature)
            return
        array_type = self.typeof(target_var.name)
        element = self._cast_var(value_var, array_type.dtype)
        store_item(self.context, self.builder, array_type, element, self._address(target_var, index_var))

    def _is_plain_element(self, array: ir.Var, index: ir.Var) -> bool:
        array_type = self.typeof(array.name)
        is_vector = isinstance(array_type, types.Array) and array_type.ndim == 1 and array_type.layout == "C"
        return is_vector and self.typeof(index.name) == types.intp and not self.context.enable_boundscheck

    def _address(self, array: ir.Var, index: ir.Var) -> Any:
        builder, fields = self.builder, self.context.data_model_manager[self.typeof(array.name)]
        vector, position = self.loadvar(array.name), self.loadvar(index.name)
        length = builder.extract_value(fields.get(builder, vector, "shape"), 0)
        from_the_end = builder.icmp_signed("<", position, position.type(0))
        position = builder.select(from_the_end, builder.add(position, length), position)
        return builder.gep(fields.get(builder, vector, "data"), [position])


@register_pass(mutates_CFG=True, analysis_only=False)
class LeanLowering(NativeLowering):
    _name = "soroush_sched_lowering"
    lowering_class = _LeanLower


def _pass_our_tuples_whole(kind: type, usual_model: Any) -> None:
    """numba takes a tuple apart for each call, down to every array's strides, and the callee puts it together again."""

    class WholeModel(usual_model):
        def get_argument_type(self) -> Any:
            return self.get_value_type()

        def as_argument(self, builder: Any, value: Any) -> Any:
            return value

        def from_argument(self, builder: Any, value: Any) -> Any:
            return value

    def model_for(manager: Any, tuple_type: Any) -> Any:
        is_ours = tuple_type.instance_class.__module__.startswith("soroush_sched.")
        return (WholeModel if is_ours else usual_model)(manager, tuple_type)

    default_manager.register(kind, model_for)


_pass_our_tuples_whole(types.NamedTuple, models.TupleModel)
_pass_our_tuples_whole(types.NamedUniTuple, models.UniTupleModel)
