// The one way in which the bindings release and retake the GIL.
//
// pybind11's own guards abort the process if a daemon thread is inside one when the interpreter
// ends; core/parking.hpp says why. These park the thread.
#pragma once

#include <Python.h>

#include <utility>

#include "core/parking.hpp"

namespace balloc::bindings {

inline void retake_gil(PyThreadState* state) {
    call_or_park([state] { PyEval_RestoreThread(state); });
}

// Lets other Python threads run until the end of the scope, which must touch no Python object.
class ReleasedGil {
  public:
    ReleasedGil() { state_ = PyEval_SaveThread(); }
    ReleasedGil(const ReleasedGil&) = delete;
    ReleasedGil& operator=(const ReleasedGil&) = delete;
    ~ReleasedGil() { retake_gil(std::exchange(state_, nullptr)); }

  private:
    friend class RetakenGil;

    // Kept here because the interpreter forgets which state is this thread's as it shuts down.
    static inline thread_local PyThreadState* state_ = nullptr;
};

// Holds the GIL until the end of the scope, within a ReleasedGil of the same thread.
class RetakenGil {
  public:
    RetakenGil() { retake_gil(std::exchange(ReleasedGil::state_, nullptr)); }
    RetakenGil(const RetakenGil&) = delete;
    RetakenGil& operator=(const RetakenGil&) = delete;
    ~RetakenGil() { ReleasedGil::state_ = PyEval_SaveThread(); }
};

}  // namespace balloc::bindings
