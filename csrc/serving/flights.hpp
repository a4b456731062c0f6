// Flights: the span of time in which each contract accepts requests.
#pragma once

#include "serving/rules/circuit.hpp"
#include "serving/values/times.hpp"

namespace balloc::serving {

class Flights {
  public:
    // Contract c runs from start[c] to before end[c]. An open start is -kForever, and an open end
    // kForever.
    Flights(View<Instant> start, View<Instant> end);

    // The same contracts run from one start or end to the next, so a thread keeps its last answer.
    struct Memory {
        Bits state;
        View<Block> running = {};
        Instant from = 0, until = 0;
    };

    [[nodiscard]] Memory new_memory() const { return {circuit_.new_state()}; }

    // A bit for each contract that runs then. At kNoTime only those with no flight do.
    [[nodiscard]] View<Block> running(Instant instant, Memory& memory) const;

  private:
    [[nodiscard]] Index stretch_of(Instant instant) const;
    [[nodiscard]] Circuit wire(View<Instant> start, View<Instant> end);

    std::vector<Instant> boundaries_;  // rising; stretch k lies just before boundary k
    Circuit circuit_;                  // its one dial is the stretch
};

}  // namespace balloc::serving
