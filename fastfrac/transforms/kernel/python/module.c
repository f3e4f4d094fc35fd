/* The module, and what it tells of the processor. */
#include "arguments.h"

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

static PyMethodDef functions[] = {
    {"instruction_sets", instruction_sets, METH_NOARGS, NULL},
    {"width", width, METH_VARARGS, NULL},
    {"bytes_to_alignment", bytes_to_alignment, METH_O, NULL},
    {NULL, NULL, 0, NULL},
};

static int add_functions(PyObject *module) {
    if (PyModule_AddFunctions(module, transform_functions)) return -1;
    return PyModule_AddFunctions(module, sum_functions);
}

static PyModuleDef_Slot slots[] = {{Py_mod_exec, add_functions}, {0, NULL}};

static struct PyModuleDef definition = {
    PyModuleDef_HEAD_INIT,  .m_name = "_kernel", .m_doc = "The compiled transforms; _kernel.pyi describes them.",
    .m_methods = functions, .m_slots = slots,
};

PyMODINIT_FUNC PyInit__kernel(void) { return PyModuleDef_Init(&definition); }
