/* The functions that Python calls. They check every size and type, as nothing behind them does. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdlib.h>
#include <string.h>

#include "kernel.h"

static const char PLAN[] = "fastfrac.Plan";
static const Py_ssize_t LONGEST_AXIS = 1 << 22;
static const double MOST_POINTS = 0x1p36; /* so that the phases of twiddles fit in 64 bits */

static PyObject *refuse(PyObject *kind, const char *message) {
    PyErr_SetString(kind, message);
    return NULL;
}

static const Passes *code_for(const char *name, Py_ssize_t itemsize) {
    const Passes *code = passes_for(name, (size_t)itemsize);
    if (!code) refuse(PyExc_ValueError, "the instruction set must be one of instruction_sets(), and itemsize 4 or 8");
    return code;
}

static PyObject *instruction_sets(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(arguments)) {
    int count = 0;
    while (instruction_set_name(count)) count++;
    PyObject *names = PyTuple_New(count);
    for (int i = 0; names && i < count; i++) {
        PyObject *name = PyUnicode_FromString(instruction_set_name(i));
        if (!name || PyTuple_SetItem(names, i, name)) Py_CLEAR(names);
    }
    return names;
}

static PyObject *cost(PyObject *Py_UNUSED(module), PyObject *arguments) {
    Py_ssize_t length;
    if (!PyArg_ParseTuple(arguments, "n", &length)) return NULL;
    if (length < 1 || length > 2 * LONGEST_AXIS) return refuse(PyExc_ValueError, "a length must be from 1 to 2^23");
    return PyFloat_FromDouble(fft_cost((size_t)length));
}

static PyObject *scratch_bytes(PyObject *Py_UNUSED(module), PyObject *capsule) {
    const Plan *plan = PyCapsule_GetPointer(capsule, PLAN);
    return plan ? PyLong_FromSize_t(plan->scratch) : NULL;
}

static PyObject *width(PyObject *Py_UNUSED(module), PyObject *arguments) {
    const char *name;
    Py_ssize_t itemsize;
    const Passes *code = PyArg_ParseTuple(arguments, "sn", &name, &itemsize) ? code_for(name, itemsize) : NULL;
    return code ? PyLong_FromSize_t(code->width) : NULL;
}

static PyObject *bytes_to_alignment(PyObject *Py_UNUSED(module), PyObject *array) {
    Py_buffer view;
    if (PyObject_GetBuffer(array, &view, PyBUF_SIMPLE)) return NULL;
    size_t bytes = -(uintptr_t)view.buf % 64;
    PyBuffer_Release(&view);
    return PyLong_FromSize_t(bytes);
}

static void destroy(PyObject *capsule) { plan_free(PyCapsule_GetPointer(capsule, PLAN)); }

static bool parse_axis(PyObject *item, size_t *length, Walls *walls, bool *skipped) {
    Py_ssize_t n;
    *skipped = PyLong_Check(item);
    if (*skipped ? (n = PyLong_AsSsize_t(item)) == -1 && PyErr_Occurred()
                 : !PyArg_Parse(item, "(niip)", &n, &walls->low, &walls->high, &walls->on_nodes)) {
        return false;
    }
    if (n < 1 || (!*skipped && n > LONGEST_AXIS)) return refuse(PyExc_ValueError, "a length must be from 1 to 2^22");
    bool reflects = (walls->low == 1 || walls->low == -1) && (walls->high == 1 || walls->high == -1);
    if (!*skipped && !reflects && (walls->low || walls->high)) {
        return refuse(PyExc_ValueError, "the signs of two walls must each be 1 or -1, or both be 0");
    }
    if (walls->on_nodes && (!reflects || n < 2)) return refuse(PyExc_ValueError, "nodes need two walls, with one on each");
    *length = (size_t)n;
    return true;
}

static PyObject *make_plan(PyObject *Py_UNUSED(module), PyObject *arguments) {
    const char *name, *layout;
    Py_ssize_t itemsize, step = 0, eighths = 0;
    PyObject *axes;
    if (!PyArg_ParseTuple(arguments, "snsO!|nn", &name, &itemsize, &layout, &PyTuple_Type, &axes, &step, &eighths))
        return NULL;
    const Passes *code = code_for(name, itemsize);
    const Py_ssize_t ndim = PyTuple_Size(axes);
    if (!code) return NULL;
    if (ndim < 1 || ndim > MOST_AXES) return refuse(PyExc_ValueError, "a plan has one to three axes");

    size_t shape[MOST_AXES];
    Walls walls[MOST_AXES] = {{0, 0, 0}};
    bool skipped[MOST_AXES];
    double points = 1;
    int transformed = 0;
    for (int a = 0; a < ndim; a++) {
        if (!parse_axis(PyTuple_GetItem(axes, a), shape + a, walls + a, skipped + a)) return NULL;
        points *= (double)shape[a], transformed += !skipped[a];
    }
    if (!transformed || points > MOST_POINTS)
        return refuse(PyExc_ValueError, "a plan needs an axis to transform, and at most 2^36 points");
    const bool is_fold = !strcmp(layout, "fold");
    const bool can_fold =
        transformed == 2 && ndim == 2 && !walls[0].on_nodes && !memcmp(walls, walls + 1, sizeof(Walls));
    if (is_fold ? !can_fold : strcmp(layout, "box") != 0) {
        return refuse(PyExc_ValueError,
                      "the layout must be box, or fold with two axes of cells between the same walls");
    }
    if (step < 0 || (double)step >= 4 * points || eighths < 0 || eighths > 7 ||
        ((step || eighths) && (!is_fold || walls[0].low))) {
        return refuse(PyExc_ValueError, "only a periodic fold has a phase, and that is less than a full circle");
    }

    Plan *plan = calloc(1, sizeof(Plan));
    if (!plan) return PyErr_NoMemory();
    plan->code = code, plan->itemsize = (size_t)itemsize, plan->phase = (Phase){(size_t)step, (size_t)eighths};
    bool is_made;
    Py_BEGIN_ALLOW_THREADS;
    is_made =
        is_fold ? plan_fold(plan, shape[0], shape[1], walls[0]) : plan_box(plan, (int)ndim, shape, walls, skipped);
    Py_END_ALLOW_THREADS;
    PyObject *capsule = is_made ? PyCapsule_New(plan, PLAN, destroy) : PyErr_NoMemory();
    if (!capsule) plan_free(plan);
    return capsule;
}

/* The buffers of one call, which are released together. */
typedef struct {
    Py_buffer views[MOST_TERMS * (MOST_TERMS + 1) + 2];
    int count;
} Buffers;

/* NumPy calls a double "d". Arrays from MATLAB files or ctypes spell out the byte order too, as in "<d". */
static bool holds_native_floats(const char *format, size_t itemsize) {
    const char *native_orders = PY_LITTLE_ENDIAN ? "@=^<" : "@=^>!";
    if (format && *format && strchr(native_orders, *format)) format++;
    return format && !strcmp(format, itemsize == sizeof(double) ? "d" : "f");
}

static const Py_buffer *borrow(Buffers *buffers, PyObject *array, size_t itemsize, int flags) {
    Py_buffer *view = buffers->views + buffers->count;
    if (PyObject_GetBuffer(array, view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | flags)) return NULL;
    buffers->count++;
    if (holds_native_floats(view->format, itemsize) && (uintptr_t)view->buf % itemsize == 0) return view;
    refuse(PyExc_TypeError, "an array must be aligned, and hold native floats of the plan's precision");
    return NULL;
}

static PyObject *release(Buffers *buffers) {
    while (buffers->count) PyBuffer_Release(buffers->views + --buffers->count);
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

static bool overlap(const Py_buffer *a, const Py_buffer *b) {
    return (uintptr_t)a->buf < (uintptr_t)b->buf + (size_t)b->len &&
           (uintptr_t)b->buf < (uintptr_t)a->buf + (size_t)a->len;
}

static int clamp_threads(int threads) { return threads < 1 ? 1 : threads > MOST_THREADS ? MOST_THREADS : threads; }

static PyObject *run_call(const Plan *plan, const Call *call, int threads, Buffers *buffers) {
    bool has_run;
    Py_BEGIN_ALLOW_THREADS;
    has_run = plan_run(plan, call, clamp_threads(threads));
    Py_END_ALLOW_THREADS;
    if (!has_run) PyErr_NoMemory();
    return release(buffers);
}

static PyObject *run(Way way, PyObject *arguments) {
    PyObject *capsule, *from, *to, *table = NULL;
    int threads, is_complex = false;
    if (!PyArg_ParseTuple(arguments, way == APPLY ? "OiOOO|p" : "OiOO", &capsule, &threads, &from, &to, &table,
                          &is_complex))
        return NULL;
    const Plan *plan = PyCapsule_GetPointer(capsule, PLAN);
    if (plan && is_complex && plan->passes[plan->pass_count - 1].axis.walls.low)
        return refuse(PyExc_ValueError, "complex factors need a periodic first axis");
    if (!plan) return NULL;
    Buffers buffers;
    buffers.count = 0;
    const Py_buffer *source = borrow(&buffers, from, plan->itemsize, 0);
    const Py_buffer *target = source ? borrow(&buffers, to, plan->itemsize, PyBUF_WRITABLE) : NULL;
    const Py_buffer *factors = target && table ? borrow(&buffers, table, plan->itemsize, 0) : NULL;
    if (PyErr_Occurred() || !target) return release(&buffers);

    const size_t source_bytes = (way == BACKWARD ? plan->modes : plan->points) * plan->itemsize;
    const size_t target_bytes = (way == FORWARD ? plan->modes : plan->points) * plan->itemsize;
    const size_t fields = (size_t)source->len / source_bytes;
    if ((size_t)source->len != fields * source_bytes || (size_t)target->len != fields * target_bytes ||
        (factors && (size_t)factors->len != plan->factors * plan->itemsize)) {
        refuse(PyExc_ValueError, "the sizes of the arrays do not fit the plan");
    } else if ((overlap(source, target) && (source->buf != target->buf || source->len != target->len)) ||
               (factors && overlap(factors, target))) {
        refuse(PyExc_ValueError, "the target may be the source, but must not overlap any array otherwise");
    } else if (fields) {
        Call call = {.way = way, .fields = fields, .source = source->buf, .target = target->buf};
        call.factors = factors ? factors->buf : NULL;
        call.has_complex_factors = is_complex;
        return run_call(plan, &call, threads, &buffers);
    }
    return release(&buffers);
}

static PyObject *forward(PyObject *Py_UNUSED(module), PyObject *arguments) { return run(FORWARD, arguments); }
static PyObject *backward(PyObject *Py_UNUSED(module), PyObject *arguments) { return run(BACKWARD, arguments); }
static PyObject *apply(PyObject *Py_UNUSED(module), PyObject *arguments) { return run(APPLY, arguments); }

static bool parse_way(const char *name, Way *way) {
    static const char *const names[] = {[FORWARD] = "forward", [BACKWARD] = "backward", [APPLY] = "apply"};
    for (*way = FORWARD; *way <= APPLY; ++*way) {
        if (!strcmp(name, names[*way])) return true;
    }
    return refuse(PyExc_ValueError, "the way must be forward, backward or apply");
}

static PyObject *part_of_pass(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *capsule, *array, *table = NULL;
    const char *way;
    int threads, number;
    Py_ssize_t first, stop;
    Call call = {.fields = 1};
    if (!PyArg_ParseTuple(arguments, "Oiis(nn)O|O", &capsule, &threads, &number, &way, &first, &stop, &array, &table))
        return NULL;
    const Plan *plan = PyCapsule_GetPointer(capsule, PLAN);
    if (!plan || !parse_way(way, &call.way)) return NULL;
    const Pass *pass = number >= 0 && number < plan->pass_count ? plan->passes + number : NULL;
    if (!pass || pass->blocks != 1 || !pass->lines || first < 0 || stop < first ||
        (size_t)stop > bundle_count(pass, pass->lines, plan->code->width) || (call.way == APPLY) != (table != NULL)) {
        return refuse(PyExc_ValueError, "a part is some bundles of a pass over one table, with factors if it applies");
    }
    Buffers buffers;
    buffers.count = 0;
    const Py_buffer *field = borrow(&buffers, array, plan->itemsize, PyBUF_WRITABLE);
    const Py_buffer *factors = field && table ? borrow(&buffers, table, plan->itemsize, 0) : NULL;
    if (PyErr_Occurred() || !field) return release(&buffers);
    const size_t factor_count = (size_t)(stop - first) * pass->axis.n * 2 * plan->code->width;
    if ((size_t)field->len != plan->modes * plan->itemsize ||
        (factors && ((size_t)factors->len != factor_count * plan->itemsize || overlap(factors, field)))) {
        refuse(PyExc_ValueError, "the field must have the size of the plan's modes, and the factors that of the part");
    }
    if (PyErr_Occurred() || first == stop) return release(&buffers);
    call.source = call.target = field->buf;
    call.factors = factors ? factors->buf : NULL;
    call.only_pass = pass;
    call.first_bundle = (size_t)first;
    call.stop_bundle = (size_t)stop;
    return run_call(plan, &call, threads, &buffers);
}

static PyObject *waves(PyObject *Py_UNUSED(module), PyObject *arguments) {
    const char *name, *way;
    PyObject *reals, *complexes;
    Py_ssize_t itemsize, sizes[3], pairs[3], run;
    int threads;
    Waves job;
    if (!PyArg_ParseTuple(arguments, "sn((nn)(nn)(nn)n)isOO", &name, &itemsize, sizes, pairs, sizes + 1, pairs + 1,
                          sizes + 2, pairs + 2, &run, &threads, &way, &reals, &complexes))
        return NULL;
    const Passes *code = code_for(name, itemsize);
    if (!code || !parse_way(way, &job.way)) return NULL;
    double points = (double)run;
    for (int a = 0; a < 3; a++) points *= sizes[a] > 0 && pairs[a] >= 0 && pairs[a] <= sizes[a] / 2 ? (double)sizes[a] : 0;
    if (points < 1 || points > 2 * MOST_POINTS) return refuse(PyExc_ValueError, "each axis needs slots for its pairs");
    Buffers buffers;
    buffers.count = 0;
    const Py_buffer *real = borrow(&buffers, reals, (size_t)itemsize, job.way == FORWARD ? 0 : PyBUF_WRITABLE);
    const Py_buffer *complex =
        real ? borrow(&buffers, complexes, (size_t)itemsize, job.way == FORWARD ? PyBUF_WRITABLE : 0) : NULL;
    if (!complex) return release(&buffers);
    const Py_ssize_t slot_bytes = sizes[0] * sizes[1] * run * itemsize, fields = real->len / (slot_bytes * sizes[2]);
    if (real->len != fields * slot_bytes * sizes[2] || overlap(real, complex) ||
        complex->len != (job.way == APPLY ? 1 : fields) * 2 * slot_bytes * (sizes[2] - pairs[2])) {
        refuse(PyExc_ValueError, "the real and the complex modes must fit the axes, and lie apart");
        return release(&buffers);
    }
    for (int a = 0; a < 2; a++) job.sizes[a] = (size_t)sizes[a], job.pairs[a] = (size_t)pairs[a];
    job.slots = (size_t)sizes[2];
    job.halved_pairs = (size_t)pairs[2];
    job.run = (size_t)run;
    job.real_modes = real->buf;
    job.complex_modes = complex->buf;
    bool has_run;
    Py_BEGIN_ALLOW_THREADS;
    has_run = run_waves(code, &job, (size_t)fields, clamp_threads(threads));
    Py_END_ALLOW_THREADS;
    if (!has_run) PyErr_NoMemory();
    return release(&buffers);
}

/* The values of an array of `bytes` bytes. If it is read, it is either the target or apart from it. */
static const double *doubles(Buffers *buffers, PyObject *array, size_t bytes) {
    const Py_buffer *view = borrow(buffers, array, sizeof(double), 0), *target = buffers->views;
    if (!view) return NULL;
    if ((size_t)view->len == bytes &&
        (!overlap(view, target) || (view->buf == target->buf && view->len == target->len)))
        return view->buf;
    refuse(PyExc_ValueError, "an array of a sum has the wrong size, or overlaps the target");
    return NULL;
}

static bool is_short_list(PyObject *list) {
    if (PyList_Check(list) && PyList_Size(list) <= MOST_TERMS) return true;
    return refuse(PyExc_TypeError, "the terms of a sum must be a list of at most 8");
}

static bool is_tuple(PyObject *item) {
    return (item && PyTuple_Check(item)) || refuse(PyExc_TypeError, "a term and a weighted state must be tuples");
}

static bool parse_term(PyObject *item, Term *term, Buffers *buffers, size_t table_bytes) {
    PyObject *factor, *states, *state;
    double *w = memset(term->phi_weights, 0, sizeof term->phi_weights);
    if (!is_tuple(item) || !PyArg_ParseTuple(item, "OO", &factor, &states) || !is_short_list(states)) return false;
    term->table = NULL, term->constant = 0, term->has_phis = PyTuple_Check(factor);
    if (term->has_phis) PyArg_ParseTuple(factor, "d|dddddd", w, w + 1, w + 2, w + 3, w + 4, w + 5, w + 6);
    else if (PyFloat_Check(factor) || PyLong_Check(factor)) term->constant = PyFloat_AsDouble(factor);
    else term->table = doubles(buffers, factor, table_bytes);
    for (term->count = 0; term->count < MOST_TERMS && term->count < PyList_Size(states) && !PyErr_Occurred();
         term->count++) {
        PyObject *pair = PyList_GetItem(states, term->count);
        if (is_tuple(pair) && PyArg_ParseTuple(pair, "dO", term->weights + term->count, &state)) {
            term->states[term->count] = doubles(buffers, state, (size_t)buffers->views[0].len);
        }
    }
    return !PyErr_Occurred();
}

static PyObject *sum_terms(PyObject *Py_UNUSED(module), PyObject *arguments) {
    const char *name;
    int threads;
    PyObject *to, *terms, *eigenvalues;
    Py_ssize_t tables, fields_per_table, size;
    Sum sum;
    if (!PyArg_ParseTuple(arguments, "si(nnn)OdOO", &name, &threads, &tables, &fields_per_table, &size, &eigenvalues,
                          &sum.time, &to, &terms))
        return NULL;
    const Passes *code = code_for(name, sizeof(double));
    Buffers buffers;
    buffers.count = 0;
    const Py_buffer *target =
        code && is_short_list(terms) ? borrow(&buffers, to, sizeof(double), PyBUF_WRITABLE) : NULL;
    if (!target) return release(&buffers);
    const Py_ssize_t values = target->len / (Py_ssize_t)sizeof(double);
    if (size < 1 || tables < 1 || fields_per_table < 1 || values % size || values / size < tables) {
        refuse(PyExc_ValueError, "the target of a sum must hold whole fields, at least one for each table");
        return release(&buffers);
    }

    const size_t table_bytes = (size_t)(tables * size) * sizeof(double);
    sum.target = target->buf, sum.tables = (size_t)tables, sum.fields_per_table = (size_t)fields_per_table;
    sum.eigenvalues = eigenvalues == Py_None ? NULL : doubles(&buffers, eigenvalues, table_bytes);
    for (sum.count = 0; sum.count < MOST_TERMS && sum.count < PyList_Size(terms) && !PyErr_Occurred(); sum.count++) {
        Term *term = sum.terms + sum.count;
        if (parse_term(PyList_GetItem(terms, sum.count), term, &buffers, table_bytes) && term->has_phis &&
            !sum.eigenvalues) {
            refuse(PyExc_ValueError, "phi functions need eigenvalues");
        }
    }
    if (PyErr_Occurred()) return release(&buffers);
    bool has_run;
    Py_BEGIN_ALLOW_THREADS;
    has_run = run_sum(code, &sum, (size_t)(values / size), (size_t)size, clamp_threads(threads));
    Py_END_ALLOW_THREADS;
    if (!has_run) PyErr_NoMemory();
    return release(&buffers);
}

static PyObject *ranges(PyObject *Py_UNUSED(module), PyObject *arguments) {
    const char *name;
    int threads;
    PyObject *from, *to;
    const Passes *code =
        PyArg_ParseTuple(arguments, "siOO", &name, &threads, &from, &to) ? code_for(name, sizeof(double)) : NULL;
    Buffers buffers;
    buffers.count = 0;
    const Py_buffer *source = code ? borrow(&buffers, from, sizeof(double), 0) : NULL;
    const Py_buffer *target = source ? borrow(&buffers, to, sizeof(double), PyBUF_WRITABLE) : NULL;
    if (!target) return release(&buffers);
    const size_t fields = (size_t)target->len / (2 * sizeof(double)), values = (size_t)source->len / sizeof(double);
    if (!fields || !values || values % fields) {
        refuse(PyExc_ValueError, "the target must hold two numbers for each field");
        return release(&buffers);
    }
    bool has_run;
    Py_BEGIN_ALLOW_THREADS;
    has_run = run_ranges(code, source->buf, fields, values / fields, target->buf, clamp_threads(threads));
    Py_END_ALLOW_THREADS;
    if (!has_run) PyErr_NoMemory();
    return release(&buffers);
}

static PyMethodDef functions[] = {
    {"instruction_sets", instruction_sets, METH_NOARGS, NULL},
    {"width", width, METH_VARARGS, NULL},
    {"bytes_to_alignment", bytes_to_alignment, METH_O, NULL},
    {"plan", make_plan, METH_VARARGS, NULL},
    {"forward", forward, METH_VARARGS, NULL},
    {"backward", backward, METH_VARARGS, NULL},
    {"apply", apply, METH_VARARGS, NULL},
    {"part_of_pass", part_of_pass, METH_VARARGS, NULL},
    {"waves", waves, METH_VARARGS, NULL},
    {"cost", cost, METH_VARARGS, NULL},
    {"scratch_bytes", scratch_bytes, METH_O, NULL},
    {"sum", sum_terms, METH_VARARGS, NULL},
    {"ranges", ranges, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {
    PyModuleDef_HEAD_INIT,
    .m_name = "_kernel",
    .m_doc = "The compiled transforms; _kernel.pyi describes them.",
    .m_methods = functions,
};

PyMODINIT_FUNC PyInit__kernel(void) {
    return PyModuleDef_Init(&definition);
}
