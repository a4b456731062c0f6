// Keeps a thread that is told to exit from unwinding C++ frames.
//
// Before version 3.14, CPython calls pthread_exit() on a daemon thread that asks for the GIL while
// the interpreter shuts down. glibc then unwinds the stack, which aborts the process at the first
// destructor or catch (...), and frees Python objects without the GIL. Such a thread is put to
// sleep until the process ends, as later versions of CPython do themselves.
#pragma once

namespace balloc {

// Runs call(data), which must not throw, nor own anything with a destructor. If it calls
// pthread_exit(), this never returns.
void call_or_park(void (*call)(void*), void* data);

template <class Call>
void call_or_park(Call call) {
    call_or_park([](void* data) { (*static_cast<Call*>(data))(); }, &call);
}

}  // namespace balloc
