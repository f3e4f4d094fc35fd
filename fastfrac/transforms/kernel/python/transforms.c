/* Planning and running transforms. */
#include "arguments.h"

static const char PLAN[] = "fastfrac.Plan";
static const Py_ssize_t LONGEST_AXIS = 1 << 22;
static const double MOST_POINTS = 0x1p36; /* so that the phases of twiddles fit in 64 bits */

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
    if (walls->on_nodes && (!reflects || n < 2))
        return refuse(PyExc_ValueError, "nodes need two walls, with one on each");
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

/* 0 after an error. */
static size_t parse_length(PyObject *number) {
    const Py_ssize_t length = PyLong_AsSsize_t(number);
    if (length >= 1 && length <= 2 * LONGEST_AXIS) return (size_t)length;
    refuse(PyExc_ValueError, "a length must be a whole number from 1 to 2^23");
    return 0;
}

static PyObject *cost(PyObject *Py_UNUSED(module), PyObject *number) {
    const size_t length = parse_length(number);
    return length ? PyFloat_FromDouble(fft_cost(length)) : NULL;
}

static PyObject *frequencies(PyObject *Py_UNUSED(module), PyObject *number) {
    const size_t length = parse_length(number);
    PyObject *list = length ? PyByteArray_FromStringAndSize(NULL, (Py_ssize_t)(length * sizeof(uint32_t))) : NULL;
    if (list) list_frequencies(length, (uint32_t *)PyByteArray_AsString(list));
    return list;
}

static PyObject *scratch_bytes(PyObject *Py_UNUSED(module), PyObject *capsule) {
    const Plan *plan = PyCapsule_GetPointer(capsule, PLAN);
    return plan ? PyLong_FromSize_t(plan->scratch) : NULL;
}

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
    for (int a = 0; a < 3; a++)
        points *= sizes[a] > 0 && pairs[a] >= 0 && pairs[a] <= sizes[a] / 2 ? (double)sizes[a] : 0;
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

PyMethodDef transform_functions[] = {
    {"plan", make_plan, METH_VARARGS, NULL},    {"cost", cost, METH_O, NULL},
    {"frequencies", frequencies, METH_O, NULL}, {"scratch_bytes", scratch_bytes, METH_O, NULL},
    {"forward", forward, METH_VARARGS, NULL},   {"backward", backward, METH_VARARGS, NULL},
    {"apply", apply, METH_VARARGS, NULL},       {"part_of_pass", part_of_pass, METH_VARARGS, NULL},
    {"waves", waves, METH_VARARGS, NULL},       {NULL, NULL, 0, NULL},
};
