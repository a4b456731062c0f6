// This file is compiled without exceptions, so that glibc reaches the cleanup handler by longjmp.
// With them, the system's unwinder would have to work with the C++ run-time library, and the wheels
// link their own.
#include "core/parking.hpp"

#ifndef _WIN32
#include <pthread.h>
#include <unistd.h>
#endif

namespace balloc {

#ifdef _WIN32

// Windows ends a thread without unwinding it.
void call_or_park(void (*call)(void*), void* data) { call(data); }

#else

namespace {

[[noreturn]] void park(void* /*unused*/) {
    while (true) pause();
}

}  // namespace

void call_or_park(void (*call)(void*), void* data) {
    pthread_cleanup_push(park, nullptr);
    call(data);
    pthread_cleanup_pop(0);
}

#endif

}  // namespace balloc
