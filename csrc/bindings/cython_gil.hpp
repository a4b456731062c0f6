// Makes every `with nogil` block of a Cython module retake the GIL as bindings/gil.hpp does.
#pragma once

#include "bindings/gil.hpp"

#define PyEval_RestoreThread balloc::bindings::retake_gil
