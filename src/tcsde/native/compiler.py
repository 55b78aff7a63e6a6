"""The only module that drives numba: it turns a kernel and all that it calls into one LLVM module.

Left to itself, numba optimises and assembles every function again inside each of its callers, which
trebles the time to compile the solver. Here it only types and lowers them; LLVM then optimises once.
"""

import inspect
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any, get_args, get_type_hints

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils, compiler, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import PassManager
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global
from numba.extending import infer_getattr, lower_builtin, lower_getattr_generic, models, register_model

from tcsde.messages.errors import InputError
from tcsde.messages.notation import listed
from tcsde.native import language, packs, signatures
from tcsde.native.packs import ARITHMETIC, DOUBLE, INT

Kept = Callable[[str, Callable[[], bytes]], bytes]

_TYPES = {
    bool: types.boolean,
    int: types.int64,
    float: types.float64,
    language.Doubles: types.CPointer(types.float64),
    language.Integers: types.CPointer(types.int64),
}


def _define(name: Callable[..., Any], typer: Callable[..., Any], lower: Callable[..., Any]) -> None:
    """Let kernels call `name`: `typer(*types)` gives the signature, and `lower` builds the code."""

    class Typing(AbstractTemplate):
        key = name

        def generic(self, given: Any, keywords: Any) -> Any:
            return typer(*map(types.unliteral, given))

    infer_global(name, types.Function(Typing))
    lower_builtin(name, types.VarArg(types.Any))(lower)


def _instruction(name: Callable[..., Any], emit: Callable[..., Any]) -> None:
    """Define `name`, typed by its annotations, as the LLVM code that `emit(builder, *values)` builds."""
    *hints, result = get_type_hints(name).values()

    def typer(*given: Any) -> Any:
        own = [hints[min(i, len(hints) - 1)] for i in range(len(given))]
        numbers = [kind for hint, kind in zip(own, given, strict=True) if hint is language.Number]
        known = _TYPES | {language.Number: types.float64 if types.float64 in numbers else types.int64}
        returned = [known.get(hint, given[0]) for hint in get_args(result) or [result]]
        returns = types.BaseTuple.from_types(returned) if get_args(result) else returned[0]
        return returns(*map(known.get, own, given))

    _define(name, typer, lambda context, builder, signature, values: emit(builder, *values))


def _on_stack(builder: Any, size: Any) -> Any:
    memory = builder.alloca(DOUBLE, size)
    memory.align = 64
    return memory


def _flattened(builder: Any, value: Any) -> list[Any]:
    """Return a tuple as its fields."""
    if not isinstance(value.type, ir.Aggregate):
        return [value]
    parts = (builder.extract_value(value, k) for k in range(len(value.type.elements)))
    return [leaf for part in parts for leaf in _flattened(builder, part)]


def _leaves(kind: Any) -> list[Any]:
    """Return the LLVM types of a tuple's fields."""
    if not isinstance(kind, ir.Aggregate):
        return [kind]
    return [leaf for element in kind.elements for leaf in _leaves(element)]


def _assembled(builder: Any, kind: Any, leaves: Iterator[Any]) -> Any:
    if not isinstance(kind, ir.Aggregate):
        return next(leaves)
    record = kind(ir.Undefined)
    for k, element in enumerate(kind.elements):
        record = builder.insert_value(record, _assembled(builder, element, leaves), k)
    return record


def _call(builder: Any, address: Any, *values: Any) -> Any:
    leaves = [leaf for value in values for leaf in _flattened(builder, value)]
    signature = ir.FunctionType(INT, [leaf.type for leaf in leaves])
    return builder.call(builder.inttoptr(address, signature.as_pointer()), leaves)


for _name, _emit in ARITHMETIC.items():
    _instruction(getattr(language, _name), _emit)
_instruction(language.call, _call)
_instruction(language.on_stack, _on_stack)
_instruction(language.offset, lambda builder, pointer, count: builder.gep(pointer, [count]))
_instruction(language.atomic_add, lambda builder, at, n: builder.atomic_rmw("add", at, n, "monotonic"))


class _RecordAddress(types.Type):
    """This is the numba type of a `signatures.Record`."""

    def __init__(self, record: type) -> None:
        self.record = record
        super().__init__(f"{record.__module__}.{record.__qualname__}")

    @property
    def key(self) -> type:
        return self.record


register_model(_RecordAddress)(models.OpaqueModel)


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _RecordAddress

    def generic_resolve(self, kind: _RecordAddress, name: str) -> Any:
        hint = signatures.fields(kind.record).get(name)
        return hint and _numba_type(hint)


@lower_getattr_generic(_RecordAddress)
def _field(context: Any, builder: Any, kind: _RecordAddress, address: Any, name: str) -> Any:
    """Load a field. A record never changes, so LLVM may move the load out of any loop."""
    hints = signatures.fields(kind.record)
    before = list(hints.values())[: list(hints).index(name)]
    place = builder.gep(address, [INT(8 * sum(map(signatures.size_in_words, before)))])
    if issubclass(hints[name], signatures.Record):
        return place
    pointer = builder.bitcast(place, context.get_value_type(_numba_type(hints[name])).as_pointer())
    value = builder.load(pointer, align=8)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


class _Lowered(JITCodeLibrary):
    """This library holds a function's LLVM code, neither optimised, linked nor assembled."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True


class _Lean(compiler.CompilerBase):
    """This pipeline has only the passes that our kernels need. They use no arrays, closures or exceptions."""

    def define_pipelines(self) -> list[PassManager]:
        untyped, typed, manager = untyped_passes, typed_passes, PassManager("lean")
        for step in (
            untyped.TranslateByteCode, untyped.FixupArgs, untyped.IRProcessing, untyped.ReconstructSSA,
            typed.NopythonTypeInference, typed.PreLowerStripPhis, typed.IRLegalization, typed.NativeLowering,
            typed.NoPythonBackend,
        ):  # fmt: skip
            manager.add_pass(step)
        manager.finalize()
        return [manager]


def _is_ours(function: Callable[..., Any]) -> bool:
    """Tell whether a function is tcsde's own. Generated code is not, if it calls a user's function."""
    if function.__module__ is None:
        return not any(numba.extending.is_jitted(value) for value in function.__globals__.values())
    return function.__module__.startswith("tcsde.")


@cache
def _lowered(function: Callable[..., Any], arguments: tuple[Any, ...], inline: bool) -> Any:
    flags, is_ours = compiler.Flags(), _is_ours(function)
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.error_model, flags.forceinline, flags.nrt = "numpy", inline, not is_ours
    flags.noalias = getattr(function, "mark", "") == "disjoint"
    typing, target = cpu_target.typing_context, cpu_target.target_context
    library, pipeline = _Lowered(target.codegen(), function.__name__), _Lean if is_ours else compiler.Compiler
    return compiler.compile_extra(typing, target, function, arguments, None, flags, {}, library, pipeline)


def _register(function: Callable[..., Any], inline: bool) -> None:
    may_raise = not _is_ours(function) or "<locals>" in function.__qualname__  # those call generated code

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = _lowered(function, signature.args, inline)
        context.add_linking_libs([callee.library])
        if may_raise:
            return context.call_internal(builder, callee.fndesc, callee.signature, values)
        return context.call_internal_no_propagate(builder, callee.fndesc, callee.signature, values)[1]

    _define(function, lambda *given: _lowered(function, given, inline).signature, lower)


def _register_expanded(function: Callable[..., Any]) -> None:
    def emit(builder: Any, *values: Any) -> Any:
        returned = function(*(packs.Pack(builder, value) for value in values))
        if not isinstance(returned, tuple):
            return returned.value
        return cgutils.pack_array(builder, [part.value for part in returned])

    _instruction(function, emit)


def _register_unrolled(function: Callable[..., Any]) -> None:
    """Let kernels call an unrolled function. A tuple among its arguments arrives as its fields."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        leaves = [leaf for value in values for leaf in _flattened(builder, value)]
        return builder.call(
            packs.defined(builder.module, function, function, [v.type for v in leaves]), leaves
        )

    _define(function, types.int64, lower)


def _slot_name(slot: Callable[..., Any]) -> str:
    return f"{slot.__module__}.{slot.__name__}"


def _register_slot(slot: Callable[..., Any]) -> None:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, kinds = context.call_conv, (types.none, signature.args)
        callee = cgutils.get_or_insert_function(
            builder.module, convention.get_function_type(*kinds), _slot_name(slot)
        )
        status, value = convention.call_function(builder, callee, *kinds, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    _define(slot, lambda *given: types.none(*_argument_types(slot)), lower)


def _argument_types(function: Callable[..., Any]) -> tuple[Any, ...]:
    hints = signatures.parameters(function)
    if bare := [name for name in inspect.signature(function).parameters if name not in hints]:
        raise InputError(
            f"the kernel {function.__name__} has no type for {listed(bare)}. Annotate every argument."
        )
    return tuple(map(_numba_type, hints.values()))


def _entry_point(lowered: Any, name: str) -> Any:
    """Return a module with a C function that calls `lowered`, and returns 0 if that raises.

    What it changes through an array among its arguments, it must not reach in any other way.
    """
    context, signature = lowered.target_context, lowered.signature
    module = context.create_module(name)
    kinds = [context.get_value_type(argument) for argument in signature.args]
    entry = ir.Function(
        module, ir.FunctionType(INT, [leaf for kind in kinds for leaf in _leaves(kind)]), name
    )
    entry.attributes.add("noinline")  # llvmlite writes the next attribute only beside another
    entry.attributes.alignstack = 64  # or a spilled vector may straddle two cache lines
    for argument, kind in zip(entry.args, _leaf_types(signature.args), strict=True):
        if isinstance(kind, _RecordAddress):
            argument.attributes.dereferenceable = 8 * signatures.size_in_words(kind.record)
            argument.attributes.align = 8
        elif argument.type.is_pointer:
            argument.add_attribute("noalias")
    builder = ir.IRBuilder(entry.append_basic_block())
    callee = context.declare_function(module, lowered.fndesc)
    leaves = iter(entry.args)
    values = [_assembled(builder, kind, leaves) for kind in kinds]
    status, value = context.call_conv.call_function(builder, callee, types.int64, signature.args, values)
    builder.ret(builder.select(status.is_error, INT(0), value))
    return llvm.parse_assembly(str(module))


def _leaf_types(kinds: Iterable[Any]) -> Iterator[Any]:
    for kind in kinds:
        yield from _leaf_types(kind.types) if isinstance(kind, types.BaseTuple) else [kind]


def _numba_type(hint: Any) -> Any:
    if hint in _TYPES:
        return _TYPES[hint]
    if issubclass(hint, signatures.Record):
        return _RecordAddress(hint)
    return types.BaseTuple.from_types(
        [_numba_type(field) for field in signatures.fields(hint).values()], hint
    )


def _register_marked() -> None:
    while language.UNREGISTERED:
        marked, mark = language.UNREGISTERED.pop()
        if mark == "unrolled":
            _register_unrolled(marked)
        elif mark == "slot":
            _register_slot(marked)
        elif mark == "expanded":
            _register_expanded(marked)
        else:
            _register(marked, mark == "inline")


def _linked(module: Any, libraries: list[Any]) -> Any:
    """Link these libraries into the module, and all that they need."""
    libraries = list(dict.fromkeys(libraries))
    for library in libraries:
        if isinstance(library, _Lowered):
            module.link_in(library._final_module, preserve=True)
            libraries += [
                other for other in dict.fromkeys(library._linking_libraries) if other not in libraries
            ]
    for library in libraries:  # numba's own, last, because they bring only what is already asked for
        if not isinstance(library, _Lowered):
            module.link_in(library._get_module_for_linking(), preserve=True)
    return module


def _module_of(function: Callable[..., int], name: str) -> Any:
    """Return an LLVM module with `function` as the C function `name`, typed as annotated, and its callees."""
    lowered = _lowered(function, _argument_types(function), False)
    if lowered.signature.return_type == types.none:
        raise InputError(f"the kernel {function.__name__} returns nothing. End it with `return FINISHED`.")
    return _linked(_entry_point(lowered, name), [lowered.library])


def _written_out(slot: Callable[..., Any], filling: Callable[..., None]) -> Any:
    """Return a module with the code that `filling` writes when Python runs it, without numba's typing."""
    context, kinds = cpu_target.target_context, (types.none, _argument_types(slot))
    module, convention = context.create_module(slot.__name__), context.call_conv
    function = ir.Function(module, convention.get_function_type(*kinds), _slot_name(slot))
    function.attributes.add("alwaysinline")
    builder = ir.IRBuilder(function.append_basic_block())
    packs.run_on_one_lane(filling, builder, convention.get_arguments(function))
    convention.return_native_none(builder)
    return llvm.parse_assembly(str(module))


def _fill_slots(module: Any, function: Callable[..., int]) -> Any:
    """Link a kernel's fillings into its frame. Only those that call a user's function need numba."""
    libraries = []
    for slot, filling in vars(function)["slots"].items():
        if _is_ours(filling):
            module.link_in(_written_out(slot, filling))
            continue
        own = _lowered(filling, _argument_types(slot), vars(function)["inlined"])
        copy = own.library._final_module.clone()
        definition = copy.get_function(own.fndesc.mangled_name)
        definition.name, definition.linkage = _slot_name(slot), "external"
        module.link_in(copy)
        libraries += own.library._linking_libraries
    return _linked(module, libraries)


def _optimised(module: Any, name: str, machine: Any, level: int, is_scalar: bool) -> Any:
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != name:
            value.linkage = "internal"
    options = llvm.create_pipeline_tuning_options(speed_level=level)
    options.slp_vectorization = False
    if is_scalar:
        options.loop_vectorization = options.loop_unrolling = False
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)
    return module


def require_jit() -> None:
    if numba.config.DISABLE_JIT:
        raise InputError("tcsde has to compile its solver, and NUMBA_DISABLE_JIT forbids that. Unset it.")


@global_compiler_lock
def object_code(function: Callable[..., int], name: str, machine: Any, kept: Kept) -> bytes:
    """Compile a kernel. If it has slots, all but those is lowered and tidied once, and `kept` by its name."""
    require_jit()
    _register_marked()
    if hasattr(function, "slots"):

        def frame() -> bytes:
            return _optimised(_module_of(inspect.unwrap(function), name), name, machine, 1, True).as_bitcode()

        module = _fill_slots(llvm.parse_bitcode(kept(vars(function)["frame"], frame)), function)
    else:
        module = _module_of(inspect.unwrap(function), name)
    llvm.set_option("", f"-force-vector-interleave={getattr(function, 'interleave', 1)}")
    try:
        _optimised(module, name, machine, 3, hasattr(function, "is_scalar"))
    finally:
        llvm.set_option("", "-force-vector-interleave=0")  # the option is the whole process's, numba's too
    return machine.emit_object(module)


def compile_callable(function: Callable[..., Any], is_inner: bool = True) -> Any:
    """Return a numba dispatcher for a user's function, in which division by zero gives inf and no error.

    Python cannot call one that `is_inner`, which compiles sooner.
    """
    options = {"no_cfunc_wrapper": True, "no_cpython_wrapper": is_inner}
    return numba.njit(
        getattr(function, "py_func", function), error_model="numpy", boundscheck=True, **options
    )
