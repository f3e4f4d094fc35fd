/* The arithmetic of a time step, between its transforms. */
#include "arguments.h"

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
    term->table = NULL, term->constant = 0;
    if (PyTuple_Check(factor)) PyArg_ParseTuple(factor, "d|dddddd", w, w + 1, w + 2, w + 3, w + 4, w + 5, w + 6);
    else if (PyFloat_Check(factor) || PyLong_Check(factor)) term->constant = PyFloat_AsDouble(factor);
    else term->table = doubles(buffers, factor, table_bytes);
    for (term->stop_phi = PHIS; term->stop_phi && !w[term->stop_phi - 1];) term->stop_phi--;
    for (term->first_phi = 0; term->first_phi < term->stop_phi && !w[term->first_phi];) term->first_phi++;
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
        if (parse_term(PyList_GetItem(terms, sum.count), term, &buffers, table_bytes) && term->stop_phi &&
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

PyMethodDef sum_functions[] = {
    {"sum", sum_terms, METH_VARARGS, NULL},
    {"ranges", ranges, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
