"""The compiled kernel. It is optional: if it does not build, the install goes on without it."""

from glob import glob

from setuptools import Extension, setup

SOURCE = "fastfrac/transforms/kernel"

kernel = Extension(
    "fastfrac.transforms._kernel",
    sorted(glob(f"{SOURCE}/**/*.c", recursive=True)),
    depends=sorted(glob(f"{SOURCE}/**/*.h", recursive=True)),
    define_macros=[("Py_LIMITED_API", "0x030B0000")],
    extra_compile_args=["-std=gnu11", "-O2", "-g0", "-ffp-contract=fast", "-fvisibility=hidden", "-pthread"],
    extra_link_args=["-pthread"],
    libraries=["m"],
    py_limited_api=True,
    optional=True,
)
setup(ext_modules=[kernel], options={"bdist_wheel": {"py_limited_api": "cp311"}})
