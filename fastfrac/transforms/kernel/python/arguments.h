/* Taking arguments from Python. The functions in this folder check every size and type, as nothing behind them does. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdlib.h>
#include <string.h>

#include "../kernel.h"

extern PyMethodDef transform_functions[], sum_functions[];

static inline PyObject *refuse(PyObject *kind, const char *message) {
    PyErr_SetString(kind, message);
    return NULL;
}

static inline const Passes *code_for(const char *name, Py_ssize_t itemsize) {
    const Passes *code = passes_for(name, (size_t)itemsize);
    if (!code) refuse(PyExc_ValueError, "the instruction set must be one of instruction_sets(), and itemsize 4 or 8");
    return code;
}

/* The buffers of one call, which are released together. */
typedef struct {
    Py_buffer views[MOST_TERMS * (MOST_TERMS + 1) + 2];
    int count;
} Buffers;

/* NumPy calls a double "d". Arrays from MATLAB files or ctypes spell out the byte order too, as in "<d". */
static inline bool holds_native_floats(const char *format, size_t itemsize) {
    const char *native_orders = PY_LITTLE_ENDIAN ? "@=^<" : "@=^>!";
    if (format && *format && strchr(native_orders, *format)) format++;
    return format && !strcmp(format, itemsize == sizeof(double) ? "d" : "f");
}

static inline const Py_buffer *borrow(Buffers *buffers, PyObject *array, size_t itemsize, int flags) {
    Py_buffer *view = buffers->views + buffers->count;
    if (PyObject_GetBuffer(array, view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | flags)) return NULL;
    buffers->count++;
    if (holds_native_floats(view->format, itemsize) && (uintptr_t)view->buf % itemsize == 0) return view;
    refuse(PyExc_TypeError, "an array must be aligned, and hold native floats of the plan's precision");
    return NULL;
}

static inline PyObject *release(Buffers *buffers) {
    while (buffers->count) PyBuffer_Release(buffers->views + --buffers->count);
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

static inline bool overlap(const Py_buffer *a, const Py_buffer *b) {
    return (uintptr_t)a->buf < (uintptr_t)b->buf + (size_t)b->len &&
           (uintptr_t)b->buf < (uintptr_t)a->buf + (size_t)a->len;
}

static inline int clamp_threads(int threads) {
    return threads < 1 ? 1 : threads > MOST_THREADS ? MOST_THREADS : threads;
}
