// The edges of one vertex, and the price at which they carry a given total.
#pragma once

#include "model/response.hpp"

namespace balloc {

class alignas(64) Star {
  public:
    // See EdgeArrays for the two flags.
    Star(Curve curve, bool rates_vary, bool bounded);
    Star(const Star&) = delete;
    Star(Star&&) = default;

    // Makes room for `size` edges. The caller then fills in their inputs.
    EdgeArrays& reset(Index size) {
        size_ = size;
        edges_.padded_size = (size + kGroup - 1) & -kGroup;
        if (edges_.padded_size > capacity_) grow();
        if (size == 0) return edges_;
        const auto pad = [&](double* values) {
            std::fill_n(values + edges_.padded_size - kGroup, kGroup, 0.0);
        };
        pad(edges_.base), pad(edges_.x), pad(edges_.amount);
        if (edges_.rates_vary) pad(edges_.rate);
        if (edges_.bounded) pad(edges_.low), pad(edges_.high);
        return edges_;
    }

    struct Balance {
        double step;  // of the price
        Response total;
    };

    // Finds the step, at most `most`, at which the amounts add up to `target`, and leaves them in
    // `amount`. A total that is already within the share `leeway` of the target is left alone, and
    // any other is brought within the share `accuracy`, or as near as rounding allows.
    Balance balance(double target, double most, double leeway, double accuracy = 0.0);

    // See ResponseKernels.
    Response respond() { return kernels_.respond(curve_.table, edges_, 0.0); }
    double damped_slopes() { return kernels_.damped_slopes(curve_.table, edges_); }

    [[nodiscard]] const EdgeArrays& edges() const { return edges_; }

  private:
    void grow();
    [[nodiscard]] double rate_of(Index i) const {
        return edges_.rates_vary ? edges_.rate[i] : edges_.common_rate;
    }
    [[nodiscard]] double newton_step(double step, double target, Response total) const;
    [[nodiscard]] bool is_capped_exponential() const {
        return edges_.bounded && curve_.shape == Curve::Shape::exponential;
    }
    bool rescale(double target, double most, Balance& found);

    Curve curve_;
    ResponseKernels kernels_;
    EdgeArrays edges_{};
    Index size_ = 0;
    Offset capacity_ = 0;
    Buffer<double> storage_;
};

}  // namespace balloc
