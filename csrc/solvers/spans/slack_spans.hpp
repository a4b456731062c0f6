// What the contracts' prices decide under a linear penalty, and what they leave slack, on spans.
//
// A node's price is the first bid that it cannot fill. The edges whose bids tie with that price are
// slack. The slots of one audience that have one price become an audience of the slack graph, whose
// spans are the tied bids.
#pragma once

#include "solvers/spans/bids.hpp"
#include "solvers/spans/span_graph.hpp"

namespace balloc {

struct SlackSpans {
    // The market's nodes are the slots of `whole`, and no edge is idle.
    SlackSpans(const SpanGraph& whole, const Market& market, const Steps& steps, View<double> price,
               Control& control);

    double tie = 0.0;                // for the plan
    std::vector<Index> level;        // by bid
    std::vector<double> node_price;  // by slot of the whole graph

    // By contract. It is frozen if the low ends of its ranges meet its demand, and then has no
    // span.
    std::vector<double> cheapest;  // of its nodes' prices
    std::vector<double> wanted;    // its demand, less those low ends; 0 if it is frozen
    Offset empty_edges = 0, slack_edges = 0;
    Index slack_nodes = 0;  // the priced ones

    SpanGraph graph;  // its "contracts" are the bids
    // By slot of that graph.
    std::vector<Index> origin;  // the slot of the whole graph
    std::vector<double> room;   // the share of its supply that the low ends leave
};

}  // namespace balloc
